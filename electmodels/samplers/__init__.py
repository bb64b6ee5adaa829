"""BlackJAX-style samplers for densities with several modes. They know nothing about elections.

The kernels are imported on first use, because importing BlackJAX starts a JAX backend.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from electmodels.samplers._results import TemperedPosterior  # lets electmodels.load open one

if TYPE_CHECKING:
    from electmodels.samplers._algorithms import (
        dynamic_tempered_transitions,
        metropolis_coupled,
        simulated_annealing,
        simulated_tempering,
        tempered_transitions,
    )
    from electmodels.samplers._moves import InnerKernel
    from electmodels.samplers._plots import plot_diagnostics
    from electmodels.samplers._sample import sample, sample_program, tune
    from electmodels.samplers._travels import plot_travels, rugged_logdensity

__all__ = [
    "InnerKernel",
    "TemperedPosterior",
    "dynamic_tempered_transitions",
    "metropolis_coupled",
    "plot_diagnostics",
    "plot_travels",
    "rugged_logdensity",
    "sample",
    "sample_program",
    "simulated_annealing",
    "simulated_tempering",
    "tempered_transitions",
    "tune",
]

_HOMES = dict.fromkeys(__all__, "_algorithms") | {
    "InnerKernel": "_moves",
    "plot_diagnostics": "_plots",
    "plot_travels": "_travels",
    "rugged_logdensity": "_travels",
    "sample": "_sample",
    "sample_program": "_sample",
    "tune": "_sample",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
