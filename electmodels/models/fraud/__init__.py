"""Election forensics: Mebane's finite mixture of honest and fraudulent polling stations."""

from electmodels.models.fraud._groups import FraudGroups
from electmodels.models.fraud._model import FraudMixture
from electmodels.models.fraud._posterior import FraudPosterior
from electmodels.models.fraud._results import FraudFit

__all__ = ["FraudFit", "FraudGroups", "FraudMixture", "FraudPosterior"]
