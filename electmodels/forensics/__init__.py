"""A verdict on a whole election: honest baselines, tests that need none, and a rule."""

from electmodels.forensics._model import Forensics
from electmodels.forensics._results import Audit

__all__ = ["Audit", "Forensics"]
