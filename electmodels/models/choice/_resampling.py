"""The bootstrap and cross-validation, both as reweightings of the voters."""

import dataclasses
from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from electmodels._errors import (
    ConvergenceWarning,
    DataWarning,
    ElectmodelsWarning,
    InputError,
    check_count,
    listing,
    warn,
)
from electmodels.models.choice import _likelihood
from electmodels.models.choice._lasso import solve_path, solve_reweighted
from electmodels.models.choice._likelihood import Data
from electmodels.models.choice._maximum import maximise, starting_point
from electmodels.models.choice._penalty import PenaltyOptions
from electmodels.models.choice._problem import Problem
from electmodels.results._result import Result

R = TypeVar("R", bound=Result)


def with_doubts(result: R, doubts: Sequence[ElectmodelsWarning]) -> R:
    """Issue and keep new warnings, without repeating those that the result has raised already."""
    for doubt in doubts:
        warn(doubt)
    known = set(map(str, result.warnings))
    new = [doubt for doubt in doubts if str(doubt) not in known]
    return dataclasses.replace(result, warnings=(*result.warnings, *new))


def bootstrap(
    problem: Problem,
    penalty: PenaltyOptions,
    strength: float,
    position: np.ndarray,
    resamples: int,
    seed: int,
    progress: bool | None,
) -> tuple[np.ndarray, list[ElectmodelsWarning]]:
    """The resamples' positions, and any doubts."""
    counts, doubts = _resample_counts(problem, resamples, seed)
    positions, converged = solve_reweighted(
        problem,
        penalty,
        np.array([strength]),
        position,
        counts,
        description="resamples",
        progress=progress,
    )
    return positions[:, 0], [*doubts, *_unconverged(converged, "resamples")]


def _resample_counts(
    problem: Problem, resamples: int, seed: int
) -> tuple[np.ndarray, list[ElectmodelsWarning]]:
    """How often each resample draws each voter.

    Without a party's voters its intercept is infinite, so such a resample gets one of them back.
    """
    generator, chosen = np.random.default_rng(seed), problem.chosen
    counts = np.empty((resamples, len(chosen)), np.uint8)
    for row in counts:
        row[:] = np.bincount(generator.integers(len(chosen), size=len(chosen)), minlength=len(row))
    mended = {}
    for party in np.unique(chosen):
        voters = np.flatnonzero(chosen == party)
        lacking = np.flatnonzero(~counts[:, voters[:50]].any(axis=1))  # 50 are never all missed
        counts[lacking, generator.choice(voters, len(lacking))] = 1
        if len(lacking):
            mended[problem.parties[party]] = len(lacking)
    if not mended:
        return counts, []
    return counts, [
        DataWarning(
            f"So few voters chose {listing(mended)} that up to {max(mended.values()):,} of the "
            "resamples drew none, and got one back. The uncertainty there is understated."
        )
    ]


def stratified_folds(
    problem: Problem, folds: int, seed: int
) -> tuple[np.ndarray, list[ElectmodelsWarning]]:
    """Whether each fold holds out each voter. Every party's voters are dealt evenly."""
    check_count("folds", folds, least=2)
    check_count("seed", seed, least=0)
    chosen = problem.chosen
    sizes = np.bincount(chosen, minlength=len(problem.parties))
    order = np.lexsort((np.random.default_rng(seed).random(len(chosen)), chosen))
    order = order[sizes[chosen[order]] > 1]
    if folds > len(order):
        raise InputError(f"There are {folds:,} folds, but only {len(order):,} voters to hold out.")
    held_out = np.zeros((folds, len(chosen)), bool)
    held_out[np.arange(len(order)) % folds, order] = True
    if (sizes != 1).all():
        return held_out, []
    return held_out, [
        DataWarning(
            f"Only one voter chose {listing(problem.parties[sizes == 1])}. Cross-validation never "
            "holds that voter out, as the party could not be fitted without them."
        )
    ]


def penalised_deviance(
    problem: Problem,
    penalty: PenaltyOptions,
    lambdas: np.ndarray,
    position: np.ndarray,
    held_out: np.ndarray,
    *,
    progress: bool | None,
) -> tuple[np.ndarray, list[ElectmodelsWarning]]:
    """Folds by lambdas."""
    positions, converged = solve_reweighted(
        problem, penalty, lambdas, position, ~held_out, description="folds", progress=progress
    )
    return _deviances(problem, positions, held_out), _unconverged(converged, "folds")


def unpenalised_deviance(
    problem: Problem,
    held_out: np.ndarray,
    ridge: np.ndarray | None,
    selection: tuple[PenaltyOptions, float] | None,
) -> tuple[np.ndarray, list[ElectmodelsWarning]]:
    """By fold. With a ``selection``, each fold selects its own terms first."""
    supports: list[Any] = [None] * len(held_out)
    if selection is not None:
        penalty, strength = selection
        path = solve_path(problem, penalty, [strength], progress=False)
        selected, _ = solve_reweighted(
            problem,
            penalty,
            path.lambdas,
            path.positions[0],
            ~held_out,
            description="folds",
            progress=False,
        )
        supports = [penalty.support(problem, position) for position in selected[:, 0]]
    start = starting_point(problem)
    fits = [
        maximise(problem, start, support=support, ridge=ridge, data=_counted(problem, ~fold))
        for fold, support in zip(held_out, supports, strict=True)
    ]
    positions = np.array([[fit.position] for fit in fits])
    converged = np.array([[fit.converged] for fit in fits])
    return _deviances(problem, positions, held_out)[:, 0], _unconverged(converged, "folds")


def _counted(problem: Problem, counts: np.ndarray) -> Data:
    return problem.data.weighted(_likelihood.blocked(counts, problem.data.blocks.weights.shape))


def _deviances(problem: Problem, positions: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    pairs = zip(positions, held_out, strict=True)
    return 2 * np.array([_losses(path, _counted(problem, fold)) for path, fold in pairs])


@jax.jit
def _losses(positions: jax.Array, data: Data) -> jax.Array:
    return jax.lax.map(lambda position: _likelihood.loss(position, data), positions)


def _unconverged(converged: np.ndarray, noun: str) -> list[ElectmodelsWarning]:
    failed = (~converged).any(axis=1)
    if not failed.any():
        return []
    return [
        ConvergenceWarning(
            f"{failed.sum():,} of the {len(converged):,} {noun} reached no finite optimum, so "
            "figures based on them are unreliable. Use a stronger penalty or fewer terms."
        )
    ]
