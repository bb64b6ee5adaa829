"""Sampling any log density or NumPyro program, with no tuning by hand."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from electmodels._runtime import float64, progress_bar
from electmodels._types import Tree
from electmodels.results._posterior import posterior_fields
from electmodels.results._result import announced
from electmodels.samplers import _tempered
from electmodels.samplers._chains import check_settings
from electmodels.samplers._functions import function_target, program_target
from electmodels.samplers._ladders import LadderTeam
from electmodels.samplers._moves import InnerKernel, LogDensity
from electmodels.samplers._results import TemperedPosterior
from electmodels.samplers._target import Chains, Settings
from electmodels.samplers._terrain import Terrain
from electmodels.samplers._warmup import warmup_draws


@float64
def sample(
    logdensity_fn: LogDensity,
    initial_position: Tree,
    *,
    seed: int = 0,
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    logprior_fn: LogDensity | None = None,
    gradients: bool = True,
    jumps: bool = True,
    target_accept: float = 0.8,
    progress: bool | None = None,
) -> TemperedPosterior:
    """Sample a density that may have several modes.

    Warm-up searches for modes, fits a reference density to them, tunes every option, and freezes
    them. Each draw then takes jumps between the modes, local moves, and swaps along coupled chains
    that run from the reference to the target. A ``SamplingWarning`` says when to doubt the result.

    Args:
        logdensity_fn: The log density, up to a constant; NaN or -inf outside its support. One that
            JAX cannot trace, such as NumPy code, is called back in Python, which is far slower.
        initial_position: One point in the support: an array, whose draws are named "position", or
            a pytree of arrays, whose draws are named by their keys.
        seed: Fixes the result.
        chains: The number of chains. Each half of them has a warm-up of its own.
        draws: The draws that each chain keeps.
        warmup: The draws that each chain spends on tuning: 600 by default.
        logprior_fn: A further term of the log density, which tempered transitions do not heat.
        gradients: False uses random walks, as happens anyway where JAX finds no gradient.
        jumps: False leaves all travel between modes to dynamic tempered transitions, as in the
            paper, which is far slower.
        target_accept: The acceptance rate that the local HMC moves are tuned to.
        progress: Whether to show a progress bar. By default, only in a terminal or a notebook.

    Raises:
        InputError: The log density is not finite at the start, or never falls off.
    """
    settings = Settings(seed, chains, draws, warmup, target_accept, progress)
    check_settings("tempered", settings)
    target, layout = function_target(logdensity_fn, logprior_fn, initial_position)
    run = _tempered.run(target, settings, jumps, gradients)
    return _result(
        "Log density", dict(zip(layout.names, layout.split(run.positions), strict=True)), run
    )


@float64
def sample_program(
    program: Callable[..., Any],
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    jumps: bool = True,
    target_accept: float = 0.8,
    progress: bool | None = None,
) -> TemperedPosterior:
    """Sample the latent sites of the NumPyro model ``program(*args, **kwargs)``.

    Constrained sites are transformed. Tempered transitions heat only the observed sites and
    factors, not the priors or the transforms' Jacobians. The other options are those of ``sample``.
    """
    settings = Settings(seed, chains, draws, warmup, target_accept, progress)
    check_settings("tempered", settings)
    positional = args if isinstance(args, tuple | list) else (args,)
    target, to_sites, improper = program_target(program, positional, kwargs or {}, seed)
    run = _tempered.run(target, settings, jumps)
    doubts = [f"The prior of {name!r} is improper, so its scale is arbitrary." for name in improper]
    return _result("NumPyro program", to_sites(run.positions), run, doubts)


def _result(
    name: str, variables: dict[str, np.ndarray], run: Chains, evidence_doubts: Sequence[str] = ()
) -> TemperedPosterior:
    fields = posterior_fields(variables, sample_stats=run.stats, warnings=run.warnings)
    fields["unseen_mass"] = run.unseen_mass
    if evidence := run.evidence:
        fields["_evidence"] = evidence.estimate, evidence.std_error
        fields["_evidence_doubts"] = (*evidence_doubts, *evidence.doubts)
    return announced(TemperedPosterior(model=name, sampler="tempered", **fields))


@float64
def tune(
    logdensity_fn: LogDensity,
    initial_position: Tree,
    *,
    seed: int = 0,
    warmup: int | None = None,
    logprior_fn: LogDensity | None = None,
    gradients: bool = True,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Run the warm-up of ``sample(jumps=False)`` alone, for a sampling loop of your own.

    Returns:
        The options for ``dynamic_tempered_transitions(logdensity_fn, **options)``.
    """
    settings = Settings(seed=seed, warmup=warmup, progress=progress)
    check_settings("tempered", settings)
    target, _ = function_target(logdensity_fn, logprior_fn, initial_position)
    terrain = Terrain(target, gradients)
    with progress_bar(warmup_draws(terrain, settings), "tuning", progress) as bar:
        (sampler,) = _tempered.warmed_up(LadderTeam, terrain, settings, bar)
    ladders = sampler.ladders
    inner_kernel = InnerKernel(
        "hmc" if sampler.has_gradient else "random_walk",
        ladders.step_size,
        ladders.root @ ladders.root.T,
        ladders.leapfrogs,
        ladders.jitter,
    )
    return {
        "inner_kernel": inner_kernel,
        "max_temperatures": ladders.max_temperatures,
        "num_rungs": ladders.num_rungs,
        "curvature_intercept": ladders.intercept,
        "curvature_slope": ladders.slope,
        "logprior_fn": logprior_fn,
        "num_probes": sampler.method.probes,
    }
