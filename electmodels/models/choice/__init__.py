"""Vote choice: a multinomial logit with party-specific issue effects, and its lasso."""

from electmodels.models.choice._model import VoteChoice
from electmodels.models.choice._path import LassoPath, PenalisedFit
from electmodels.models.choice._results import ChoiceFit, ChoicePosterior

__all__ = ["ChoiceFit", "ChoicePosterior", "LassoPath", "PenalisedFit", "VoteChoice"]
