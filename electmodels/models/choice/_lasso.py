"""Penalised fits along a path of lambdas, for the sample and for reweighted copies of it."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._errors import ConvergenceWarning, ElectmodelsWarning, SeparationWarning
from electmodels._runtime import core_count, in_parallel, progress_bar
from electmodels.fitting._batching import map_in_chunks, pad_rows
from electmodels.fitting._proximal import Point, minimise_penalised
from electmodels.fitting._proximal_penalties import Penalty
from electmodels.fitting._stacking import stackable
from electmodels.models.choice import _likelihood
from electmodels.models.choice._likelihood import Data, blocked
from electmodels.models.choice._maximum import (
    Expansion,
    basis_of,
    expand,
    identified,
    maximise,
    starting_point,
)
from electmodels.models.choice._penalty import PenaltyOptions
from electmodels.models.choice._problem import Problem

_PILOT_RIDGE = 0.1
_NEGLIGIBLE = 1e-8
_LAMBDAS_PER_CALL = 20
_PARALLEL_FROM = 20_000
# On the optimality conditions, per voter. Resamples need less: they differ far more by chance.
_TOLERANCE = 1e-7
_RESAMPLE_TOLERANCE = 1e-5


class Path(NamedTuple):
    lambdas: np.ndarray
    lambda_max: float
    positions: np.ndarray
    loglik: np.ndarray
    penalties: np.ndarray
    df: np.ndarray
    converged: np.ndarray
    warnings: list[ElectmodelsWarning]


def solve_path(
    problem: Problem,
    options: PenaltyOptions,
    lambdas: int | Sequence[float],
    progress: bool | None,
) -> Path:
    start, penalty = starting_point(problem), options.at_one(problem)
    null = maximise(problem, start, support=problem.free & ~options.rows(problem)[:, None])
    if options.adaptive:
        pilot, doubts = _pilot(problem, options, start)
        penalty = _adapted(penalty, pilot)
    else:
        doubts = identified(problem, basis_of(problem.free, problem.centred()), start.hessian)[2]
        doubts += [doubt for doubt in null.warnings if isinstance(doubt, SeparationWarning)]
    if not np.array_equal(null.position, start.position):
        start = expand(problem, null.position)
    lambda_max = np.inf if options.kind == "ridge" else penalty.zeroing_strength(start.gradient)
    if isinstance(lambdas, int):
        grid = _grid(lambdas, lambda_max, options, len(problem.choices))
    else:
        grid = np.unique(np.asarray(lambdas, float))[::-1]

    positions, losses, penalties, converged = _follow_all(problem, penalty, grid, start, progress)
    if not converged.all():
        doubts.append(
            ConvergenceWarning(
                f"The optimality conditions were not met at {(~converged).sum()} of the lambdas, "
                f"the largest {grid[~converged].max():.3g}. Use larger lambdas or fewer terms."
            )
        )
    df = [
        _degrees_of_freedom(problem, options, _scaled(penalty, strength), position)
        for strength, position in zip(grid, positions, strict=True)
    ]
    return Path(grid, lambda_max, positions, -losses, penalties, np.array(df), converged, doubts)


def _follow_all(
    problem: Problem, penalty: Penalty, grid: np.ndarray, start: Expansion, progress: bool | None
) -> list[np.ndarray]:
    """In a large sample each core takes a stretch of the path, at the price of one cold start."""
    is_large = len(problem.choices) >= _PARALLEL_FROM and jax.default_backend() == "cpu"
    lanes = min(core_count(), -(-len(grid) // _LAMBDAS_PER_CALL)) if is_large else 1

    def follow_stretch(lambdas: np.ndarray) -> list[Any]:
        point, steps = _point(start), []
        for first in range(0, len(lambdas), _LAMBDAS_PER_CALL):
            part = lambdas[first : first + _LAMBDAS_PER_CALL]
            point, piece = follow(problem.data, penalty, pad_rows(part, _LAMBDAS_PER_CALL), point)
            steps.append([np.asarray(values)[: len(part)] for values in piece])
            bar.update(len(part))
        return steps

    with progress_bar(len(grid), "lambdas", progress) as bar:
        stretches = list(in_parallel(follow_stretch, np.array_split(grid, lanes)))
    pieces = [piece for stretch in stretches for piece in stretch]
    return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]


@stackable
def follow(data: Data, penalty: Penalty, lambdas: jax.Array, start: Point) -> tuple[Point, Any]:
    """Solve at each lambda in turn, from the solution before."""

    def step(point: Point, strength: jax.Array) -> tuple[Point, Any]:
        scaled = _scaled(penalty, strength)
        point, converged = _solve(data, scaled, point, _TOLERANCE)
        return point, (point.position, point.loss, scaled.value(point.position), converged)

    return jax.lax.scan(step, start, lambdas)


def solve_reweighted(
    problem: Problem,
    options: PenaltyOptions,
    lambdas: np.ndarray,
    position: np.ndarray,
    counts: np.ndarray,
    *,
    description: str,
    progress: bool | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Positions and convergence at descending ``lambdas``, with voters counted as in each row.

    ``position`` is the sample's own solution at the last lambda. Adaptive weights are learnt anew
    each time: they depend on the votes, so keeping them would leak held-out votes into a fold and
    hide part of the uncertainty from a resample.
    """
    if options.adaptive:
        position = _ridge_pilot(problem, options, starting_point(problem))
    shared = _Shared(
        problem.data,
        options.at_one(problem),
        _pilot_ridge(problem, options),
        lambdas[::-1].copy(),
        _point(expand(problem, position)),
    )
    on_cpu = jax.default_backend() == "cpu"
    positions, converged = map_in_chunks(
        _reweighted_solver(options.adaptive, on_cpu),
        np.moveaxis(blocked(counts.T, problem.data.blocks.weights.shape), 1, 0),
        jax.device_put(shared),
        bytes_per_item=8
        * position.size
        * (4 * position.size + shared.data.blocks.weights.shape[1]),
        cpu_chunk=25 if len(counts) > 50 else 1,
        description=description,
        progress=progress,
    )
    return positions[:, ::-1], converged[:, ::-1]


class _Shared(NamedTuple):
    data: Data
    penalty: Penalty
    pilot_ridge: Any
    lambdas: Any
    start: Point


@functools.cache
def _reweighted_solver(adaptive: bool, sequential: bool) -> Any:
    """On a CPU a chunk is a compiled loop: in lockstep, all would wait for the slowest."""
    solver = functools.partial(reweighted_path, adaptive=adaptive)
    return jax.custom_batching.sequential_vmap(lambda *a: solver(*a)) if sequential else solver


def reweighted_path(counts: jax.Array, shared: _Shared, adaptive: bool) -> Any:
    data, base = shared.data.weighted(counts), shared.penalty
    loss, gradient = _likelihood.value_and_grad(shared.start.position, data)
    start = shared.start._replace(loss=loss, gradient=gradient)

    # The pilot fit is one more step of the loop, so that the solver is compiled once.
    def step(carry: tuple[Point, Any], stage: Any) -> Any:
        (point, weights), (strength, is_pilot) = carry, stage
        penalty = _scaled(base._replace(weights=weights), strength)
        penalty = penalty._replace(ridge=penalty.ridge + is_pilot * shared.pilot_ridge)
        point, converged = _solve(data, penalty, point, _RESAMPLE_TOLERANCE)
        weights = jnp.where(is_pilot, _adapted(base, point.position).weights, weights)
        return (point, weights), (point.position, converged)

    pilots = int(adaptive)
    strengths = jnp.pad(shared.lambdas, (pilots, 0))
    stages = strengths, jnp.arange(len(strengths)) < pilots
    positions, converged = jax.lax.scan(step, (start, base.weights), stages)[1]
    return positions[pilots:], converged[pilots:] & converged[0]


def _solve(data: Data, penalty: Penalty, start: Point, tolerance: float) -> tuple[Point, jax.Array]:
    return minimise_penalised(
        lambda position: _likelihood.value_and_grad(position, data),
        lambda position: _likelihood.derivatives(position, data)[2],
        penalty,
        start,
        scale=data.blocks.weights.sum(),
        tolerance=tolerance,
    )


def _point(at: Expansion) -> Point:
    return Point(at.position, np.float64(at.loss), at.gradient, at.hessian, np.float64(2))


def _scaled(penalty: Penalty, strength: Any) -> Penalty:
    return penalty._replace(weights=strength * penalty.weights, ridge=strength * penalty.ridge)


def _adapted(penalty: Penalty, pilot: Any) -> Penalty:
    return penalty._replace(weights=penalty.weights / penalty.sizes(pilot).clip(_NEGLIGIBLE))


def _pilot(
    problem: Problem, options: PenaltyOptions, start: Expansion
) -> tuple[np.ndarray, list[ElectmodelsWarning]]:
    """The estimate behind the adaptive weights: maximum likelihood where that exists."""
    fit = maximise(problem, start)
    if not fit.warnings:
        return fit.position, []
    remedy = "The adaptive weights come from a light ridge fit instead."
    doubts = [type(doubt)(f"{doubt} {remedy}") for doubt in fit.warnings]
    return _ridge_pilot(problem, options, start), doubts


def _pilot_ridge(problem: Problem, options: PenaltyOptions) -> np.ndarray:
    return _PILOT_RIDGE * options.rows(problem)[:, None] * np.ones(problem.shape)


def _ridge_pilot(problem: Problem, options: PenaltyOptions, start: Expansion) -> np.ndarray:
    return maximise(problem, start, ridge=_pilot_ridge(problem, options)).position


def smallest_lambda(lambda_max: float, options: PenaltyOptions) -> float:
    """Where a default path ends."""
    if lambda_max < _NEGLIGIBLE:
        return 0.01
    # An adaptive weight admits a coefficient at about lambda = z**2, whatever the sample's size.
    if options.adaptive or options.kind == "ridge":
        return min(0.01, lambda_max / 100)
    return lambda_max / 1000


def _grid(count: int, lambda_max: float, options: PenaltyOptions, voters: int) -> np.ndarray:
    top = 10 * voters if options.kind == "ridge" else lambda_max
    return np.geomspace(
        1 if top < _NEGLIGIBLE else top, smallest_lambda(lambda_max, options), count
    )


def _degrees_of_freedom(
    problem: Problem, options: PenaltyOptions, penalty: Penalty, position: np.ndarray
) -> float:
    """The trace of the hat matrix on the active set. For the lasso that is the set's dimension."""
    support = options.support(problem, position)
    if options.kind == "lasso":
        sizes = support.sum(axis=1)
        bound = penalty.centred | (problem.centred() & support.all(axis=1))
        return float(np.maximum(sizes - bound, 0).sum())
    basis = basis_of(support, penalty.centred)
    information = basis.T @ expand(problem, position).hessian @ basis
    total = information + basis.T @ penalty.hessian(position) @ basis
    return float(np.sum(np.linalg.pinv(total, rcond=1e-13, hermitian=True) * information))
