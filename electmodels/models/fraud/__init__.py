"""Election forensics: Mebane's finite mixture of honest and fraudulent polling stations."""

from electmodels.models.fraud._groups import FraudGroups
from electmodels.models.fraud._model import FraudMixture
from electmodels.models.fraud._results import FraudFit, FraudPosterior

__all__ = ["FraudFit", "FraudGroups", "FraudMixture", "FraudPosterior"]
