"""The log-likelihood of many units, and its maximisation, from one compiled function.

Units are packed into chunks of one size, and the compiled loop visits only the blocks of a chunk
that are in use. A district of 60 units and a country of a million therefore share a compilation.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from electmodels._runtime import in_parallel, local_devices
from electmodels.fitting._batching import pad_rows
from electmodels.fitting._secant import Limits, State, Sums, advance, initial_state
from electmodels.fitting._stacking import stackable
from electmodels.models.fraud._baselines import CENTRES, ODDS, Baseline, Effects, Prior
from electmodels.models.fraud._density import UnitResults, scored, shares_of
from electmodels.models.fraud._quantities import moved
from electmodels.models.fraud._units import Units

CHUNK = 2048
NO_FRAUD, ROUGH, FINE, FINEST = 0, 1, 2, 4  # groups of quadrature nodes
_NUDGE = 1e-7
_RESULTS = len(UnitResults._fields)


class Chunk(NamedTuple):
    """Units as (block, column, unit in block), and the number of blocks in use."""

    blocks: Any
    used: Any


def packed(units: Units, size: int) -> Chunk:
    """Lay units out in blocks: small enough for a CPU's cache, or large enough to fill a GPU."""
    block = 64 if local_devices()[0].platform == "cpu" else CHUNK
    used = -(-len(units.weight) // block)
    columns = np.column_stack([units.weight, *units[:3], units.shifts, units.covariates])
    columns = pad_rows(columns, used * block)
    columns[len(units.weight) :, 0] = 0
    blocks = np.zeros((-(-size // block), columns.shape[1], block))
    blocks[:used] = columns.reshape(used, block, -1).transpose(0, 2, 1)
    return Chunk(blocks, np.int64(used))


def _per_shift(point: Any, effects: Effects) -> Any:
    """How far a coordinate moves for a unit of shift: the odds are shifted in their logarithm."""
    return point[effects.coordinate] if effects.coordinate in ODDS else 1.0


def chunk_sums(baseline: Baseline, point: Array, chunk: Chunk, groups: Any) -> tuple[Sums, Array]:
    """The sums of minus the log-likelihood, and as blocks each unit's results and local scores."""
    count, _, width = chunk.blocks.shape

    def add_block(number: Array, carry: tuple[Sums, Array]) -> tuple[Sums, Array]:
        sums, records = carry
        counts, offsets, covariates = jnp.split(chunk.blocks[number], [4, 8])
        weight, eligible, valid, leader = counts
        local = [jnp.broadcast_to(c, width) for c in baseline.local(point, covariates, offsets)]
        results, scores = scored(
            baseline, local, shares_of(eligible, valid, leader), eligible, groups
        )
        for odds, factor in baseline.odds_factors(point, covariates).items():
            scores[odds] *= factor
        record = jnp.stack([*results, *scores])
        slopes = [
            record[_RESULTS + each.coordinate] * _per_shift(point, each) * covariates[each.columns]
            for each in baseline.effects(len(covariates))
        ]
        gradients = jnp.concatenate([record[_RESULTS:], *slopes])
        sums = Sums(
            sums.value - record[0] @ weight,
            sums.gradient - gradients @ weight,
            sums.outer + (gradients * weight) @ gradients.T,
        )
        return sums, records.at[number].set(record)

    zero = Sums(jnp.zeros(()), jnp.zeros_like(point), jnp.zeros((len(point), len(point))))
    records = jnp.zeros((count, _RESULTS + baseline.size, width))
    return lax.fori_loop(0, chunk.used, add_block, (zero, records))


@functools.partial(stackable, static_argnames=("baseline",))
def climb(
    baseline: Baseline,
    state: State,
    chunk: Chunk,
    others: Sums,
    limits: Limits,
    prior: Prior,
    groups: Any,
    tolerance: Any,
    steps: Any,
) -> tuple[State, Sums, Array]:
    """Up to ``steps`` steps, and ``chunk_sums`` at the last point tried.

    ``others`` are the sums of any other chunks at ``state.trial``; they hold for one step only.
    """

    def step(carry: Any) -> Any:
        state, _, _, taken = carry
        own, records = chunk_sums(baseline, state.trial, chunk, groups)
        offset = state.trial - prior.mean
        penalty = Sums(
            prior.precision @ offset**2 / 2, prior.precision * offset, jnp.diag(prior.precision)
        )
        sums = jax.tree.map(lambda a, b, c: a + b + c, own, others, penalty)
        return advance(state, sums, limits), own, records, taken + 1

    def unfinished(carry: Any) -> Array:
        state, _, _, taken = carry
        return (taken == 0) | ((taken < steps) & (state.promised > tolerance))

    records = jnp.zeros((len(chunk.blocks), _RESULTS + baseline.size, chunk.blocks.shape[2]))
    return lax.while_loop(unfinished, step, (state, others, records, 0))[:3]


class Likelihood:
    """The log-likelihood of some units under a baseline. Call its methods in float64."""

    def __init__(self, baseline: Baseline, units: Units) -> None:
        self.baseline, self.units = baseline, units
        self._effects = baseline.effects(units.covariates.shape[1])
        self._chunks = [
            packed(units.take(slice(first, first + CHUNK)), CHUNK)
            for first in range(0, len(units.weight), CHUNK)
        ]
        zeros = np.zeros(baseline.size + 2 * units.covariates.shape[1])
        self._nothing = Sums(np.float64(0), zeros, np.outer(zeros, zeros))
        self._anywhere = Limits(zeros, zeros, zeros + 1, zeros), Prior(zeros, zeros)

    def evaluate(self, point: np.ndarray, groups: int = FINE) -> tuple[UnitResults, np.ndarray]:
        """Each unit's results, and its scores in the local coordinates, one to a row."""
        parts = self._each(self._chunks, point, groups, 2)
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
            _per_shift(point, each)
            * scores[each.coordinate]
            * weight
            @ self.units.covariates[:, each.columns]
            for each in self._effects
        ]
        return np.concatenate([weight @ scores.T, *slopes], axis=-1)

    def curvature(
        self, point: np.ndarray, wanted: np.ndarray, groups: int = FINE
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

    def maximise(
        self,
        state: State,
        limits: Limits,
        prior: Prior,
        groups: int,
        tolerance: float,
        steps: int = 150,
    ) -> State:
        """Search on from ``state`` until a step promises less than ``tolerance``."""
        first, *rest = self._chunks
        options = (limits, prior, np.int64(groups), np.float64(tolerance))
        for _ in range(steps if rest else 1):
            parts = self._each(rest, state.trial, groups, 1)
            others = Sums(*map(sum, zip(self._nothing, *parts, strict=True)))
            state = jax.device_get(
                climb(self.baseline, state, first, others, *options, 1 if rest else steps)[0]
            )
            if not state.promised > tolerance:
                break
        return state

    def _each(self, chunks: list[Chunk], point: np.ndarray, groups: int, output: int) -> list[Any]:
        state = initial_state(point)
        options = (self._nothing, *self._anywhere, np.int64(groups), np.float64(0), 1)
        return list(
            in_parallel(lambda chunk: climb(self.baseline, state, chunk, *options)[output], chunks)
        )
