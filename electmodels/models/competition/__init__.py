"""Probabilistic spatial voting, and where candidates would stand to win the most votes."""

from electmodels.models.competition._model import SpatialCompetition
from electmodels.models.competition._results import BestResponse, Equilibrium, PositionPosterior

__all__ = ["BestResponse", "Equilibrium", "PositionPosterior", "SpatialCompetition"]
