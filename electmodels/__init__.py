"""Election statistics on JAX.

The names in ``__all__`` are the public interface. Each is imported on first use, so importing
the package loads no JAX and changes no setting.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from electmodels._errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    ElectmodelsError,
    ElectmodelsWarning,
    FormatError,
    IdentificationWarning,
    InputError,
    MisfitWarning,
    SamplingWarning,
    SeparationWarning,
)
from electmodels._version import __version__
from electmodels.models import MODELS

if TYPE_CHECKING:
    from electmodels import datasets, samplers
    from electmodels.batch._run import run
    from electmodels.data._choices import Choices
    from electmodels.data._tables import read_table
    from electmodels.engine._model import Model
    from electmodels.forensics import Forensics
    from electmodels.models import strategic
    from electmodels.models.choice import VoteChoice
    from electmodels.models.competition import SpatialCompetition
    from electmodels.models.fraud import FraudMixture
    from electmodels.models.strategic import StrategicVoting
    from electmodels.models.turnout import MisreportedTurnout
    from electmodels.results._estimate import Estimate
    from electmodels.results._fit import Fit
    from electmodels.results._journal import table
    from electmodels.results._posterior import Posterior
    from electmodels.results._storage import load

__all__ = [
    "BoundaryWarning",
    "Choices",
    "ConvergenceWarning",
    "DataWarning",
    "ElectmodelsError",
    "ElectmodelsWarning",
    "Estimate",
    "Fit",
    "Forensics",
    "FormatError",
    "FraudMixture",
    "IdentificationWarning",
    "InputError",
    "MisfitWarning",
    "MisreportedTurnout",
    "Model",
    "Posterior",
    "SamplingWarning",
    "SeparationWarning",
    "SpatialCompetition",
    "StrategicVoting",
    "VoteChoice",
    "__version__",
    "datasets",
    "load",
    "read_table",
    "run",
    "samplers",
    "strategic",
    "table",
]

_SUBMODULES = {"datasets": "datasets", "samplers": "samplers", "strategic": "models.strategic"}
_HOMES = {
    "Choices": "data._choices",
    "Estimate": "results._estimate",
    "Fit": "results._fit",
    "Model": "engine._model",
    "Forensics": "forensics",
    "Posterior": "results._posterior",
    "load": "results._storage",
    "read_table": "data._tables",
    "run": "batch._run",
    "table": "results._journal",
} | {model_class: f"models.{name}" for name, model_class in MODELS.items()}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{_SUBMODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
