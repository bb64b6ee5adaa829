"""Running a sampler chosen by name."""

from importlib import import_module

from electmodels._errors import check_count, check_level, check_option
from electmodels._runtime import float64
from electmodels.samplers._target import Chains, Settings, Target

# Each module has run(target, settings). They load late: importing BlackJAX starts a JAX backend.
_SAMPLERS = {"nuts": "_nuts", "tempered": "_tempered"}


def check_settings(sampler: str, settings: Settings) -> None:
    """Call this before any costly preparation, so that a mistyped option fails at once."""
    check_option("sampler", sampler, _SAMPLERS)
    check_count("seed", settings.seed, least=0)
    check_count("chains", settings.chains)
    check_count("draws", settings.draws, least=2)
    check_level(settings.target_accept, "target_accept")
    if settings.warmup is not None:
        check_count("warmup", settings.warmup)


@float64
def run_chains(target: Target, sampler: str, settings: Settings) -> Chains:
    check_settings(sampler, settings)
    return import_module(f"electmodels.samplers.{_SAMPLERS[sampler]}").run(target, settings)
