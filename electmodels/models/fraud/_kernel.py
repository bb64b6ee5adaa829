"""The log-likelihood of many units, and its maximisation, from one compiled function.

Units are packed into chunks of one size, and the compiled loop visits only the blocks of a chunk
that are in use. A district of 60 units and a country of a million therefore share a compilation.
"""

import functools
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree

from electmodels._runtime import in_parallel, local_devices
from electmodels._types import Array, Scalar, Tree
from electmodels.engine._problem import kernels_allowed
from electmodels.fitting._secant import Limits, State, Sums, added, advance, initial_state, no_sums
from electmodels.fitting._stacking import stackable
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._baselines import CENTRES, ODDS, Baseline, Prior, libraries
from electmodels.models.fraud._density import UnitResults, scored, shares_of
from electmodels.models.fraud._quantities import moved

CHUNK, BLOCK = 2048, 64
NO_FRAUD, ROUGH, FINE, FINEST = 0, 1, 2, 4  # groups of quadrature nodes
_OFFSETS, _COVARIATES = 4, 8  # where they start among a chunk's columns
_NUDGE = 1e-7
_CERTAIN = 1e100  # odds at which the mixture is one component alone
_MOST_STEPS = 150
_RESULTS = len(UnitResults._fields)
# ``scored``, or the program in its place.
Scorer = Callable[..., tuple[UnitResults, list[jax.Array]]]


class Chunk(NamedTuple):
    """Units in blocks, and the number of blocks in use."""

    blocks: Annotated[jax.Array, "block column unit"]
    used: Scalar


def packed(units: Units) -> Chunk:
    """Lay padded units out in blocks: small enough for a CPU's cache, or enough to fill a GPU."""
    xp, size = libraries(units.weight)[0], len(units.weight)
    block = BLOCK if local_devices()[0].platform == "cpu" else size
    columns = xp.column_stack([units.weight, *units[:3], units.shifts, units.covariates])
    blocks = columns.reshape(size // block, block, -1).transpose(0, 2, 1)
    return Chunk(blocks.copy(), blocks[:, 0].any(axis=1).sum())


def chunk_sums(
    baseline: Baseline, score: Scorer, point: jax.Array, chunk: Chunk, groups: int | Array
) -> tuple[Sums, jax.Array]:
    """The sums of minus the log-likelihood, and as blocks each unit's results and local scores."""
    count, _, width = chunk.blocks.shape

    def add_block(number: jax.Array, carry: tuple[Sums, jax.Array]) -> tuple[Sums, jax.Array]:
        sums, records = carry
        counts, offsets, covariates = jnp.split(chunk.blocks[number], [_OFFSETS, _COVARIATES])
        weight, eligible, valid, leader = counts
        local = [jnp.broadcast_to(c, width) for c in baseline.local(point, covariates, offsets)]
        results, scores = score(
            baseline, local, shares_of(eligible, valid, leader), eligible, groups
        )
        for odds, factor in baseline.odds_factors(point, covariates).items():
            scores[odds] *= factor
        record = jnp.stack([*results, *scores])
        gradients = baseline.gradients(point, record[_RESULTS:], covariates)
        sums = Sums(
            sums.value - record[0] @ weight,
            sums.gradient - gradients @ weight,
            sums.outer + (gradients * weight) @ gradients.T,
        )
        return sums, records.at[number].set(record)

    records = jnp.zeros((count, _RESULTS + baseline.size, width))
    return lax.fori_loop(0, chunk.used, add_block, (no_sums(len(point)), records))


def _scorer() -> Scorer:
    if kernels_allowed():
        return scored
    from electmodels.models.fraud._program import scored_by_program  # NumPyro is slow to import

    return scored_by_program


class Task(NamedTuple):
    """What ``climb`` is to do.

    Attributes:
        others: The sums of any other chunks at ``state.trial``. They hold for one step only.
    """

    state: State
    others: Sums
    limits: Limits
    prior: Prior
    groups: int
    tolerance: float
    steps: int

    @classmethod
    def to_evaluate(cls, point: np.ndarray, groups: int) -> "Task":
        zeros = np.zeros(len(point))
        anywhere = Limits(zeros, zeros, zeros + 1, zeros), Prior(zeros, zeros)
        return cls(initial_state(point), no_sums(len(point)), *anywhere, groups, 0.0, 1)

    def flat(self) -> np.ndarray:
        """As one array, since passing twenty would cost as much as a small chunk's integrals."""
        return np.concatenate(jax.tree.leaves(self), axis=None)


@functools.partial(stackable, static_argnames=("baseline", "score"))
def climb(
    baseline: Baseline, score: Scorer, flat_task: jax.Array, chunk: Chunk
) -> tuple[State, Sums, jax.Array]:
    """Up to the task's ``steps``, and ``chunk_sums`` at the last point tried."""
    count, columns, width = chunk.blocks.shape
    size = baseline.size + 2 * (columns - _COVARIATES)
    task = ravel_pytree(Task.to_evaluate(np.zeros(size), FINE))[1](flat_task)

    def step(carry: Tree) -> Tree:
        state, _, _, taken = carry
        own, records = chunk_sums(baseline, score, state.trial, chunk, task.groups)
        sums = added(own, task.others, task.prior.penalty(state.trial))
        return advance(state, sums, task.limits), own, records, taken + 1

    def unfinished(carry: Tree) -> jax.Array:
        state, _, _, taken = carry
        return (taken == 0) | ((taken < task.steps) & (state.promised > task.tolerance))

    records = jnp.zeros((count, _RESULTS + baseline.size, width))
    return lax.while_loop(unfinished, step, (task.state, task.others, records, 0))[:3]


class Likelihood:
    """The log-likelihood of some units under a baseline. Call its methods in float64.

    Attributes:
        groups: The groups of nodes for a call that names none.
    """

    def __init__(self, baseline: Baseline, units: Units, groups: int = FINE) -> None:
        self.groups = groups
        self.baseline, self.units, self._score = baseline, units, _scorer()
        self._effects = baseline.effects(units.covariates.shape[1])
        self._chunks = [
            packed(units.take(slice(first, first + CHUNK)).padded(CHUNK))
            for first in range(0, len(units.weight), CHUNK)
        ]

    def evaluate(
        self, point: np.ndarray, groups: int | None = None
    ) -> tuple[UnitResults, np.ndarray]:
        """Each unit's results, and its scores in the local coordinates, one to a row."""
        parts = self._each(self._chunks, point, self.groups if groups is None else groups, 2)
        blocks = np.concatenate([r[: c.used] for r, c in zip(parts, self._chunks, strict=True)])
        rows = blocks.transpose(1, 0, 2).reshape(blocks.shape[1], -1)[:, : len(self.units.weight)]
        return UnitResults(*rows[:_RESULTS]), rows[_RESULTS:]

    def gradient(
        self, scores: np.ndarray, point: np.ndarray | None = None, times: np.ndarray | None = None
    ) -> np.ndarray:
        """The gradient in all coordinates, from a derivative for each unit and local coordinate.

        Only risk terms need the ``point``. With ``times`` there is a row for each of its columns,
        which multiply the derivatives.
        """
        weight = self.units.weight if times is None else times.T * self.units.weight
        slopes = [
            (1.0 if point is None else each.per_shift(point))
            * scores[each.coordinate]
            * weight
            @ self.units.covariates[:, each.columns]
            for each in self._effects
        ]
        return np.concatenate([weight @ scores.T, *slopes], axis=-1)

    def curvature(
        self, point: np.ndarray, wanted: np.ndarray, groups: int | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradient, the information, and the gradients of manufactured and stolen votes.

        Differences of the scores give the last two, in the ``wanted`` coordinates. A covariate
        only shifts a centre, so its coefficients need no pass of their own.
        """
        size, covariates = self.baseline.size, self.units.covariates
        results, scores = self.evaluate(point, groups)
        votes = np.zeros((2, size, len(covariates)))
        information = np.zeros((len(point), len(point)))
        numbers = np.arange(len(point))
        of_centres = (numbers >= size) & (numbers < len(point) - 2 * self.baseline.risks)
        for number in np.flatnonzero((wanted & ~of_centres) | np.isin(numbers, CENTRES)):
            moved_point = point + _NUDGE * (numbers == number)
            nudged, nudged_scores = self.evaluate(moved_point, groups)
            change = (scores - nudged_scores) / _NUDGE
            direct = self.gradient(scores, point) - self.gradient(scores, moved_point)
            information[number] = self.gradient(change, moved_point) + direct / _NUDGE
            if number < size:
                votes[:, number] = (moved(self.units, nudged) - moved(self.units, results)) / _NUDGE
            for coordinate, coefficients, columns in self._effects:
                if coordinate == number and number in CENTRES:
                    information[coefficients] = self.gradient(change, point, covariates[:, columns])
        information *= np.outer(wanted, wanted)
        slopes = np.array([self.gradient(part, point) for part in votes])
        return self.gradient(scores, point), (information + information.T) / 2, slopes

    def by_component(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The complete-data log-likelihoods and their gradients, for the paper's EM."""
        baseline, covariates = self.baseline, self.units.covariates.T
        point = np.r_[np.maximum(point[:2], 1 / _CERTAIN), point[2:]]
        odds = np.ones((3, len(self.units.weight)))
        odds[1], odds[2] = baseline.local(point, covariates)[:2]
        chances, logs, gradients = odds / odds.sum(axis=0), [], []
        for component, is_own in enumerate(np.eye(3)[:, 1:]):
            alone = np.r_[_CERTAIN * is_own, point[2:]]
            results, scores = self.evaluate(alone, FINE if component else NO_FRAUD)
            scores[list(ODDS)] = (is_own[:, None] - chances[1:]) / point[:2, None]
            logs.append(np.log(chances[component]) + results.loglik)
            gradients.append(baseline.gradients(point, scores, covariates))
        return np.array(logs), np.array(gradients)

    def maximise(
        self,
        state: State,
        limits: Limits,
        prior: Prior,
        groups: int,
        tolerance: float,
        further: Callable[[np.ndarray], Sums] | None = None,
    ) -> State:
        """Search on from ``state`` until a step promises less than ``tolerance``.

        ``further`` gives any more terms of the loss.
        """
        first, *rest = self._chunks
        calls, steps = (_MOST_STEPS, 1) if rest or further else (1, _MOST_STEPS)
        for _ in range(calls):
            parts = self._each(rest, state.trial, groups, 1) if rest else []
            others = added(further(state.trial) if further else no_sums(len(state.trial)), *parts)
            task = Task(state, others, limits, prior, groups, tolerance, steps)
            state = jax.device_get(climb(self.baseline, self._score, task.flat(), first)[0])
            if not state.promised > tolerance:
                break
        return state

    def _each(self, chunks: list[Chunk], point: np.ndarray, groups: int, output: int) -> list[Any]:
        run = functools.partial(
            climb, self.baseline, self._score, Task.to_evaluate(point, groups).flat()
        )
        return list(in_parallel(lambda chunk: run(chunk)[output], chunks))
