"""Penalised fits along a path of lambdas, for the sample and for reweighted copies of it.

A position here is the problem's own, folded into a matrix whose rows may have to sum to zero.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from electmodels._errors import ConvergenceWarning, ElectmodelsWarning
from electmodels._runtime import core_count, in_parallel, progress_bar
from electmodels._types import Array, Scalar
from electmodels.engine._inference import losses
from electmodels.engine._maximum import Maximum, expand
from electmodels.engine._problem import Bound, Data, Objective, Problem
from electmodels.fitting._batching import map_in_chunks, pad_rows
from electmodels.fitting._covariance import positive_part
from electmodels.fitting._proximal import Point, minimise_penalised
from electmodels.fitting._proximal_penalties import GroupLasso, Penalty, basis_of, scaled
from electmodels.fitting._stacking import stackable

_PILOT_RIDGE = 0.1
_NEGLIGIBLE = 1e-8
_LAMBDAS_PER_CALL = 20
_PARALLEL_FROM = 20_000
_RESAMPLE_TOLERANCE = 1e-5  # resamples differ far more than this by chance


class Path(NamedTuple):
    """``steps`` has df, loglik, penalised_loglik and converged, and ``values`` the parameters."""

    steps: pd.DataFrame
    values: np.ndarray
    positions: np.ndarray
    free: np.ndarray
    lambda_max: float
    warnings: list[ElectmodelsWarning]


class _Step(NamedTuple):
    """The solution at one lambda. ``paid`` is its penalty."""

    position: Array
    values: Array
    loss: Scalar
    paid: Array
    converged: Array


@dataclass(frozen=True)
class PathSolver:
    """A problem whose coordinates all bend about alike, with its penalty.

    Attributes:
        penalty: That at lambda = 1, before any adaptive weights.
        is_convex: Whether the loss is, so that a solution does not depend on where it starts.
        tolerance: On the optimality conditions, per row of the data.
        shiftable: The rows of a position to which a constant can be added with no effect.
        is_climbed: Whether a path goes up from the unpenalised fit, as it must where the model
            loses its shape when every effect is zero.
    """

    problem: Problem
    penalty: Penalty
    adaptive: bool
    is_convex: bool = False
    tolerance: float = 1e-8
    shiftable: np.ndarray | bool = False
    is_climbed: bool = False

    def point(self, at: Maximum) -> Point:
        """A start, from an expansion of the loss."""
        shape = self.penalty.free.shape
        hessian = at.information if self.is_convex else positive_part(at.information, 1e-10)
        position, gradient = at.position.reshape(shape), at.gradient.reshape(shape)
        return Point(position, np.float64(at.loss), gradient, hessian, np.float64(2))

    def point_at(self, position: np.ndarray) -> Point:
        return self.point(expand(self.problem, self.problem.objective(), position.ravel()))

    def path(
        self,
        null: Point,
        pilot: Array | None,
        lambdas: int | Sequence[float],
        progress: bool | None = False,
        full: Point | None = None,
    ) -> Path:
        """From the fit of the unpenalised entries alone, or where it is climbed from ``full``.

        Adaptive weights come from ``pilot``.
        """
        penalty = self.penalty if pilot is None else _adapted(self.penalty, pilot)
        is_ridge = not penalty.weights.any()
        lambda_max = np.inf if is_ridge else penalty.zeroing_strength(null.gradient)
        if isinstance(lambdas, int):
            top = 10 * self._rows if is_ridge else lambda_max
            bottom = smallest_lambda(lambda_max, self.adaptive)
            grid = np.geomspace(1 if top < _NEGLIGIBLE else top, bottom, lambdas)
        else:
            grid = np.unique(np.asarray(lambdas, float))[::-1]
        order = slice(None, None, -1 if self.is_climbed else 1)
        start = null if full is None else full
        found = self._follow(penalty, grid[order].copy(), start, self.tolerance, progress)
        parts = [grid, *(np.asarray(part)[order] for part in found)]
        # Where the model has lost its shape there is no optimum, so a default path stops short.
        first = np.argmax(parts[-1]) if self.is_climbed and isinstance(lambdas, int) else 0
        grid, positions, values, loss, paid, converged = (part[first:] for part in parts)
        df = [self._df(penalty, *step) for step in zip(grid, positions, strict=True)]
        steps = pd.DataFrame(
            {"df": df, "loglik": -loss, "penalised_loglik": -loss - paid, "converged": converged},
            pd.Index(grid, name="lambda"),
        )
        free = (
            self.problem.data.origin + positions.reshape(len(grid), -1) @ self.problem.data.basis.T
        )
        return Path(
            steps, values + 0.0, positions, np.asarray(free), lambda_max, _unmet(grid[~converged])
        )

    def ridge_pilot(self, start: Point) -> np.ndarray:
        """A light ridge fit, which stands in for a maximum that is infinite or not unique."""
        ridge = self.penalty._replace(weights=0 * self.penalty.weights, ridge=self._pilot_ridge)
        return np.asarray(self._follow(ridge, np.ones(1), start, 1e-9, False).position[0])

    def reweighted(
        self,
        lambdas: np.ndarray,
        start: Point,
        counts: np.ndarray,
        description: str,
        progress: bool | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Positions and convergence at descending ``lambdas``, for each row of ``counts``.

        Adaptive weights are learnt anew each time: they depend on the outcomes, so keeping them
        would leak held-out rows into a fold and hide part of the uncertainty from a resample. A
        convex path is climbed from its small end, which is next to that first fit. Any other comes
        down from ``start``, as the sample's own did.
        """
        order = slice(None, None, -1 if self.is_convex or self.is_climbed else 1)
        if self.adaptive and self.is_convex:
            start = self.point_at(self.ridge_pilot(start))
        problem, size = self.problem, start.position.size
        shared = _Shared(
            problem.data, self.penalty, self._pilot_ridge, lambdas[order].copy(), start, self._rows
        )
        on_cpu = jax.default_backend() == "cpu"
        positions, converged = map_in_chunks(
            _Reweighted(problem.objective(), self.adaptive, self.is_convex, on_cpu),
            problem.counted(counts).counts,
            jax.device_put(shared),
            bytes_per_item=8 * size * (4 * size + min(problem.rows, 1024 if on_cpu else 65536)),
            cpu_chunk=25 if len(counts) > 50 else 1,
            description=description,
            progress=progress,
        )
        positions, converged = positions[:, order], converged[:, order]
        # A fold can lose its shape at a smaller lambda than the sample does, which is no failure.
        is_beyond = np.arange(len(lambdas)) < converged.argmax(axis=1)[:, None]
        return positions, converged | (is_beyond & self.is_climbed)

    @property
    def _rows(self) -> float:
        return float(max(self.problem.rows, 1))

    @property
    def _is_penalised(self) -> Array:
        return (self.penalty.weights > 0) | (self.penalty.ridge > 0)

    @property
    def _pilot_ridge(self) -> Array:
        return _PILOT_RIDGE * self._is_penalised

    def _follow(
        self,
        penalty: Penalty,
        grid: np.ndarray,
        start: Point,
        tolerance: float,
        progress: bool | None,
    ) -> _Step:
        """In a large sample each core takes a stretch of the path, for one more cold start."""
        is_large = self.problem.rows >= _PARALLEL_FROM and jax.default_backend() == "cpu"
        calls = -(-len(grid) // _LAMBDAS_PER_CALL)
        lanes = min(core_count(), calls) if is_large and self.is_convex else 1
        fixed = self.problem.objective(), self.is_convex, self.problem.data, penalty

        def follow_stretch(lambdas: np.ndarray) -> list[list[np.ndarray]]:
            point, steps = start, []
            for first in range(0, len(lambdas), _LAMBDAS_PER_CALL):
                part = lambdas[first : first + _LAMBDAS_PER_CALL]
                padded = pad_rows(part, _LAMBDAS_PER_CALL)
                point, piece = follow(*fixed, padded, point, self._rows, tolerance)
                steps.append([np.asarray(values)[: len(part)] for values in piece])
                bar.update(len(part))
            return steps

        with progress_bar(len(grid), "lambdas", progress) as bar:
            stretches = list(in_parallel(follow_stretch, np.array_split(grid, lanes)))
        pieces = [piece for stretch in stretches for piece in stretch]
        return _Step(*(np.concatenate(parts) for parts in zip(*pieces, strict=True)))

    def _df(self, penalty: Penalty, strength: float, position: np.ndarray) -> float:
        """The trace of the hat matrix on the active set. For the lasso that is its dimension."""
        support = (position != 0) | (penalty.free & ~self._is_penalised)
        if not isinstance(penalty, GroupLasso) and not penalty.ridge.any():
            bound = penalty.centred | (self.shiftable & support.all(axis=1))
            return float(np.maximum(support.sum(axis=1) - bound, 0).sum())
        basis = basis_of(support, penalty.centred)
        information = basis.T @ self.point_at(position).hessian @ basis
        total = information + basis.T @ scaled(penalty, strength).hessian(position) @ basis
        return float(np.sum(np.linalg.pinv(total, rcond=1e-13, hermitian=True) * information))


def smallest_lambda(lambda_max: float, adaptive: bool) -> float:
    """Where a default path ends."""
    if lambda_max < _NEGLIGIBLE:
        return 0.01
    # An adaptive weight admits a coefficient at about lambda = z**2, whatever the sample's size.
    if adaptive or lambda_max == np.inf:
        return min(0.01, lambda_max / 100)
    return lambda_max / 1000


def held_out_deviances(problem: Problem, positions: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    """As (fold, lambda), from each fold's positions and the rows that it left out."""
    objective, flat = problem.objective(), positions.reshape(*positions.shape[:2], -1)
    pairs = zip(flat, held_out, strict=True)
    return 2 * np.array([losses(objective, problem.counted(1.0 * fold), at) for at, fold in pairs])


def unconverged_warnings(converged: np.ndarray, noun: str) -> list[ElectmodelsWarning]:
    """From whether each of the folds or resamples converged at each lambda."""
    failed = (~converged).any(axis=1)
    if not failed.any():
        return []
    return [
        ConvergenceWarning(
            f"{failed.sum():,} of the {len(converged):,} {noun} reached no finite optimum, so "
            "figures based on them are unreliable. Use a stronger penalty or fewer terms."
        )
    ]


def _unmet(lambdas: np.ndarray) -> list[ElectmodelsWarning]:
    if not len(lambdas):
        return []
    return [
        ConvergenceWarning(
            f"The optimality conditions were not met at {len(lambdas)} of the lambdas, "
            f"the largest {lambdas.max():.3g}. Use larger lambdas or fewer terms."
        )
    ]


@functools.partial(stackable, static_argnames=["objective", "is_convex"])
def follow(
    objective: Objective,
    is_convex: bool,
    data: Data,
    penalty: Penalty,
    lambdas: Array,
    start: Point,
    rows: float,
    tolerance: float,
) -> tuple[Point, _Step]:
    """Solve at each lambda in turn, from the solution before."""
    bound = objective.bound(data)

    def step(point: Point, strength: jax.Array) -> tuple[Point, _Step]:
        own = scaled(penalty, strength)
        point, converged = _solve(bound, is_convex, own, point, rows, tolerance)
        at = point.position
        return point, _Step(at, bound.values(at.ravel()), point.loss, own.value(at), converged)

    return jax.lax.scan(step, start, jnp.asarray(lambdas))


class _Shared(NamedTuple):
    data: Data
    penalty: Penalty
    pilot_ridge: Array
    lambdas: Array
    start: Point
    rows: float


@dataclass(frozen=True)
class _Reweighted:
    """One path. On a CPU a chunk runs in turn: in lockstep, all would wait for the slowest."""

    objective: Objective
    adaptive: bool
    is_convex: bool
    in_turn: bool

    def __call__(self, counts: jax.Array, shared: _Shared) -> tuple[Array, jax.Array]:
        path = jax.custom_batching.sequential_vmap(self._path) if self.in_turn else self._path
        return path(counts, shared)

    def _path(self, counts: jax.Array, shared: _Shared) -> tuple[Array, jax.Array]:
        bound, base = self.objective.bound(shared.data._replace(counts=counts)), shared.penalty
        loss, gradient = _value_and_grad(bound, shared.start.position)
        start = shared.start._replace(loss=loss, gradient=gradient)

        # The pilot fit is one more step of the loop, so that the solver is compiled once.
        def step(
            carry: tuple[Point, Array], stage: tuple[jax.Array, jax.Array]
        ) -> tuple[tuple[Point, Array], tuple[Array, jax.Array]]:
            (point, weights), (strength, is_pilot) = carry, stage
            penalty = scaled(base._replace(weights=weights), strength)
            penalty = penalty._replace(ridge=penalty.ridge + is_pilot * shared.pilot_ridge)
            point, converged = _solve(
                bound, self.is_convex, penalty, point, shared.rows, _RESAMPLE_TOLERANCE
            )
            weights = jnp.where(is_pilot, _adapted(base, point.position).weights, weights)
            if not self.is_convex:
                point = jax.tree.map(functools.partial(jnp.where, is_pilot), start, point)
            return (point, weights), (point.position, converged)

        pilots = int(self.adaptive)
        strengths = jnp.pad(shared.lambdas, (pilots, 0))
        stages = strengths, jnp.arange(len(strengths)) < pilots
        positions, converged = jax.lax.scan(step, (start, base.weights), stages)[1]
        return positions[pilots:], converged[pilots:] & converged[0]


def _solve(
    bound: Bound, is_convex: bool, penalty: Penalty, start: Point, rows: float, tolerance: float
) -> tuple[Point, jax.Array]:
    def hessian(position: jax.Array) -> jax.Array:
        exact = bound.derivatives()(position.ravel())[2]
        if is_convex:
            return exact
        curvatures, axes = jnp.linalg.eigh(exact)
        return (axes * jnp.abs(curvatures)) @ axes.T

    return minimise_penalised(
        functools.partial(_value_and_grad, bound),
        hessian,
        penalty,
        start,
        scale=rows,
        tolerance=tolerance,
        max_steps=200 if is_convex else 500,
    )


def _value_and_grad(bound: Bound, position: Array) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(lambda at: bound.loss(at.ravel()))(position)


def _adapted(penalty: Penalty, pilot: Array) -> Penalty:
    return penalty._replace(weights=penalty.weights / penalty.sizes(pilot).clip(_NEGLIGIBLE))
