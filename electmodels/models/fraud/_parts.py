"""The parts of the mixture that the verdict and the command are built on."""

from electmodels.models.fraud._adequacy import Adequacy, adequacy
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._baselines import BASELINES
from electmodels.models.fraud._density import UnitResults
from electmodels.models.fraud._estimation import DEFAULT_STARTS, Estimator
from electmodels.models.fraud._kernel import FINE, ROUGH, Likelihood
from electmodels.models.fraud._model import leader_of
from electmodels.models.fraud._quantities import moved, moved_covariance
from electmodels.models.fraud._returns import FEWEST_UNITS, TOTALS_REASON, Returns, Selection
from electmodels.models.fraud._risk import fitted_effects
from electmodels.models.fraud._significance import p_values
from electmodels.models.fraud._wording import risk_sentences

__all__ = [
    "BASELINES",
    "DEFAULT_STARTS",
    "FEWEST_UNITS",
    "FINE",
    "ROUGH",
    "TOTALS_REASON",
    "Adequacy",
    "Estimator",
    "Likelihood",
    "Returns",
    "Selection",
    "UnitResults",
    "Units",
    "adequacy",
    "fitted_effects",
    "leader_of",
    "moved",
    "moved_covariance",
    "p_values",
    "risk_sentences",
]
