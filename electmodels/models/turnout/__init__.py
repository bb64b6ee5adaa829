"""Survey answers corrected for misreporting (Katz and Katz 2009)."""

from electmodels.models.turnout._model import MisreportedTurnout
from electmodels.models.turnout._results import TurnoutFit, TurnoutPosterior
from electmodels.models.turnout._sensitivity import TurnoutSensitivity

__all__ = ["MisreportedTurnout", "TurnoutFit", "TurnoutPosterior", "TurnoutSensitivity"]
