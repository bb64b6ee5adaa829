"""The registry of models: each subpackage's name and its user-facing class."""

MODELS = {
    "fraud": "FraudMixture",
    "choice": "VoteChoice",
    "strategic": "StrategicVoting",
    "turnout": "MisreportedTurnout",
    "competition": "SpatialCompetition",
}
# What the demo and recipes can run, and the subpackage of each.
RUNNABLE = {"forensics": "forensics"} | {name: f"models.{name}" for name in MODELS}
