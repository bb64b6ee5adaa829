"""The registry of models: each subpackage's name and its user-facing class."""

MODELS = {
    "fraud": "FraudMixture",
    "choice": "VoteChoice",
    "strategic": "StrategicVoting",
    "turnout": "MisreportedTurnout",
    "competition": "SpatialCompetition",
}
