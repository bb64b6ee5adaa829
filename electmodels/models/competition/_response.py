"""The positions at which one candidate's payoff is highest."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._runtime import in_parallel
from electmodels._types import Array
from electmodels.fitting._batching import pad_rows
from electmodels.fitting._compiling import tuned_jit
from electmodels.fitting._newton import autodiff_derivatives, newton
from electmodels.models.competition._arrays import Race
from electmodels.models.competition._kernel import NO_SHARE
from electmodels.models.competition._payoff import ExactPayoff, Payoff

_CHUNK = 256
_TRIALS_PER_START = 32
_ROUNDINGS = np.array([1e-2, 1e-3, 1e-5, 1e-7])  # as shares of the widest range of an issue
_SHALLOW = 1e-6  # a valley between two optima must be deeper than the table's error


class Optima(NamedTuple):
    """The ends of climbs, from the highest payoff down."""

    positions: np.ndarray
    payoffs: np.ndarray


def payoffs(support: Payoff, positions: np.ndarray) -> np.ndarray:
    """The payoff at positions along the last axis, in chunks of one compiled size."""
    rows = positions.reshape(-1, positions.shape[-1])

    def of_chunk(first: int) -> np.ndarray:
        chunk = rows[first : first + _CHUNK]
        return np.asarray(_payoffs_at(support, pad_rows(chunk, _CHUNK), len(chunk)))[: len(chunk)]

    values = np.concatenate(list(in_parallel(of_chunk, range(0, len(rows), _CHUNK))))
    return values.reshape(positions.shape[:-1])


@tuned_jit
def _payoffs_at(support: Payoff, positions: Array, count: int) -> jax.Array:
    """The payoff at each of the first ``count`` positions. The rest are padding."""

    def add_row(row: jax.Array, values: jax.Array) -> jax.Array:
        return values.at[row].set(support.payoff(positions[row]))

    return jax.lax.fori_loop(0, count, add_row, jnp.zeros(len(positions)))


@tuned_jit
def ascend(
    support: Payoff, start: Array, lower: Array, upper: Array
) -> tuple[jax.Array, jax.Array]:
    """The local maximum uphill from ``start``, and its payoff.

    Euclidean and city-block distance have kinks at the voters, where optima often lie. Newton
    steps follow the optimum as the kinks are sharpened.
    """
    width = jnp.max(upper - lower)

    def stage(position: jax.Array, rounding: Array) -> tuple[jax.Array, None]:
        derivatives = autodiff_derivatives(lambda at: -support.payoff(at, rounding * width))
        limits = {"lower": lower, "upper": upper, "max_move": (upper - lower) / 10 + 1e-300}
        solved = newton(derivatives, position, tolerance=1e-13, max_steps=60, **limits)
        return solved.solution.position, None

    has_rivals = isinstance(support, ExactPayoff) and len(support.contrasts) > 1
    is_smooth = support.voters.distance == "squared" and not has_rivals
    roundings = _ROUNDINGS[-1:] if is_smooth else _ROUNDINGS
    ends = jnp.stack([start, jax.lax.scan(stage, jnp.asarray(start), jnp.asarray(roundings))[0]])
    values = jax.vmap(support.payoff)(ends)
    return ends[jnp.argmax(values)], values.max()


def search(
    race: Race, support: Payoff, current: np.ndarray, starts: int, rng: np.random.Generator
) -> Optima:
    """Climb from the current position and from ``starts`` others, high and far apart."""
    lower, upper = race.lower[support.candidate], race.upper[support.candidate]
    count, voters = starts * _TRIALS_PER_START, race.voters
    # In many dimensions a uniform point is far from every voter, so half lie among the voters.
    pairs = voters.points[rng.choice(len(voters.points), (2, count // 2), p=voters.weights)]
    among = pairs[0] + (pairs[1] - pairs[0]) * np.maximum(rng.uniform(-0.5, 1, (count // 2, 1)), 0)
    anywhere = rng.uniform(lower, upper, (count // 2, len(lower)))
    trials = np.clip(np.concatenate([among, anywhere]), lower, upper)
    chosen = _promising(trials / _scales(lower, upper), payoffs(support, trials), starts)
    points = [np.clip(current, lower, upper), *trials[chosen]]
    ends, values = zip(
        *in_parallel(lambda at: ascend(support, at, lower, upper), points), strict=True
    )
    order = np.argsort(-np.round(values, 12), kind="stable")
    return Optima(np.array(ends)[order], np.array(values)[order])


def _scales(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.where(upper > lower, upper - lower, 1)


def _promising(points: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The highest points, and those farthest from any higher one, which head separate hills."""
    order = np.argsort(-values, kind="stable")[:4096]
    centred = points[order] - points.mean(axis=0)
    lengths = np.sum(centred**2, axis=1)
    squared = lengths[:, None] + lengths - 2 * centred @ centred.T
    isolation = np.where(np.tri(len(order), k=-1, dtype=bool), squared, np.inf).min(axis=1)
    isolation[1:][abs(values[order[1:]]) < 1e3 * NO_SHARE] = 0
    highest = np.flatnonzero(isolation > 1e-12)[: (count + 2) // 3]
    isolation[highest] = np.inf
    return order[np.argsort(-isolation, kind="stable")[:count]]


def distinct(race: Race, support: Payoff, optima: Optima, rng: np.random.Generator) -> Optima:
    """The best end, and the others that are true local maxima with a valley to every better one."""
    lower, upper = race.lower[support.candidate], race.upper[support.candidate]
    axes = np.concatenate([np.eye(len(lower)), rng.normal(size=(8, len(lower)))])
    nudges = 1e-3 * (upper - lower) * np.concatenate([axes, -axes])
    around = payoffs(support, np.clip(optima.positions[:, None] + nudges, lower, upper))
    is_peak = (around.max(axis=1) < optima.payoffs + 1e-9) & (abs(optima.payoffs) > _SHALLOW)
    kept, along = [0], np.linspace(0, 1, 17)[1:-1, None, None] ** 2
    for number in np.flatnonzero(is_peak[1:]) + 1:
        here = optima.positions[number]
        floors = payoffs(support, here + along * (optima.positions[kept] - here)).min(axis=0)
        if (floors < optima.payoffs[number] - _SHALLOW).all():
            kept.append(int(number))
    return Optima(optima.positions[kept], optima.payoffs[kept])


def resampled_best(
    race: Race, support: Payoff, optima: Optima, resamples: int, rng: np.random.Generator
) -> np.ndarray:
    """The best position in each resample of the race, from the leading optima."""
    lower, upper = race.lower[support.candidate], race.upper[support.candidate]

    def best(seed: int) -> np.ndarray:
        tilted = support._replace(voters=race.resampled(seed))
        ends = [ascend(tilted, start, lower, upper) for start in optima.positions[:6]]
        return max(ends, key=lambda end: end[1])[0]

    return np.array(list(in_parallel(best, list(rng.integers(2**63, size=resamples)))))
