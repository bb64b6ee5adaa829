"""Each kernel in the form of BlackJAX's own: callable, with ``init`` and ``build_kernel``."""

from types import ModuleType
from typing import Any

from electmodels.samplers import _annealing, _coupled, _dynamic, _simulated_tempering, _transitions


def _algorithm(module: ModuleType, name: str) -> Any:
    # The function itself, unlike blackjax.GenerateSamplingAPI, shows its signature in help().
    function = module.as_top_level_api
    function.__name__ = function.__qualname__ = name
    function.__module__ = __package__
    function.init, function.build_kernel = module.init, module.build_kernel
    return function


dynamic_tempered_transitions = _algorithm(_dynamic, "dynamic_tempered_transitions")
tempered_transitions = _algorithm(_transitions, "tempered_transitions")
metropolis_coupled = _algorithm(_coupled, "metropolis_coupled")
simulated_tempering = _algorithm(_simulated_tempering, "simulated_tempering")
simulated_annealing = _algorithm(_annealing, "simulated_annealing")
