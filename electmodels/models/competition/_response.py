"""The positions at which one candidate's vote share is highest."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._runtime import in_parallel
from electmodels.fitting._batching import pad_rows
from electmodels.fitting._newton import autodiff_derivatives, newton
from electmodels.models.competition._race import Race
from electmodels.models.competition._support import NO_SHARE, Support, shares_at

_CHUNK = 256
_TRIALS_PER_START = 32
_ROUNDINGS = np.array([1e-2, 1e-3, 1e-5, 1e-7])  # as shares of the widest range of an issue
_SHALLOW = 1e-6  # a valley between two optima must be deeper than the table's error


class Optima(NamedTuple):
    """The ends of climbs, from the highest share down."""

    positions: np.ndarray
    shares: np.ndarray


def shares(support: Support, positions: np.ndarray) -> np.ndarray:
    """The share at positions along the last axis, in chunks of one compiled size."""
    rows = positions.reshape(-1, positions.shape[-1])

    def of_chunk(first: int) -> np.ndarray:
        chunk = rows[first : first + _CHUNK]
        return np.asarray(shares_at(support, pad_rows(chunk, _CHUNK), len(chunk)))[: len(chunk)]

    values = np.concatenate(list(in_parallel(of_chunk, range(0, len(rows), _CHUNK))))
    return values.reshape(positions.shape[:-1])


@jax.jit
def ascend(support: Support, start: Any, lower: Any, upper: Any) -> tuple[jax.Array, jax.Array]:
    """The local maximum uphill from ``start``, and its share.

    Euclidean and city-block distance have kinks at the voters, where optima often lie. Newton
    steps follow the optimum as the kinks are sharpened.
    """
    width = jnp.max(upper - lower)

    def stage(position: jax.Array, rounding: Any) -> tuple[jax.Array, None]:
        derivatives = autodiff_derivatives(lambda at: -support.share(at, rounding * width))
        limits = {"lower": lower, "upper": upper, "max_move": (upper - lower) / 10 + 1e-300}
        solved = newton(derivatives, position, tolerance=1e-13, max_steps=60, **limits)
        return solved.solution.position, None

    roundings = _ROUNDINGS[-1:] if support.voters.distance == "squared" else _ROUNDINGS
    ends = jnp.stack([start, jax.lax.scan(stage, start, roundings)[0]])
    values = jax.vmap(support.share)(ends)
    return ends[jnp.argmax(values)], values.max()


def search(
    race: Race, support: Support, current: np.ndarray, starts: int, rng: np.random.Generator
) -> Optima:
    """Climb from the current position and from ``starts`` others, high and far apart."""
    lower, upper = race.lower[support.candidate], race.upper[support.candidate]
    count, voters = starts * _TRIALS_PER_START, race.voters
    # In many dimensions a uniform point is far from every voter, so half lie among the voters.
    pairs = voters.points[rng.choice(len(voters.points), (2, count // 2), p=voters.weights)]
    among = pairs[0] + (pairs[1] - pairs[0]) * np.maximum(rng.uniform(-0.5, 1, (count // 2, 1)), 0)
    anywhere = rng.uniform(lower, upper, (count // 2, len(lower)))
    trials = np.clip(np.concatenate([among, anywhere]), lower, upper)
    chosen = _promising(trials / _scales(lower, upper), shares(support, trials), starts)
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
    isolation[1:][values[order[1:]] < 1e3 * NO_SHARE] = 0
    highest = np.flatnonzero(isolation > 1e-12)[: (count + 2) // 3]
    isolation[highest] = np.inf
    return order[np.argsort(-isolation, kind="stable")[:count]]


def distinct(race: Race, support: Support, optima: Optima, rng: np.random.Generator) -> Optima:
    """The best end, and the others that are true local maxima with a valley to every better one."""
    lower, upper = race.lower[support.candidate], race.upper[support.candidate]
    axes = np.concatenate([np.eye(len(lower)), rng.normal(size=(8, len(lower)))])
    nudges = 1e-3 * (upper - lower) * np.concatenate([axes, -axes])
    around = shares(support, np.clip(optima.positions[:, None] + nudges, lower, upper))
    is_peak = (around.max(axis=1) < optima.shares + 1e-9) & (optima.shares > _SHALLOW)
    kept, along = [0], np.linspace(0, 1, 17)[1:-1, None, None] ** 2
    for number in np.flatnonzero(is_peak[1:]) + 1:
        here = optima.positions[number]
        floors = shares(support, here + along * (optima.positions[kept] - here)).min(axis=0)
        if (floors < optima.shares[number] - _SHALLOW).all():
            kept.append(int(number))
    return Optima(optima.positions[kept], optima.shares[kept])


def resampled_best(
    race: Race, support: Support, optima: Optima, resamples: int, rng: np.random.Generator
) -> np.ndarray:
    """The best position under each Bayesian bootstrap of the voters, from the leading optima."""
    lower, upper = race.lower[support.candidate], race.upper[support.candidate]

    def best(seed: int) -> np.ndarray:
        tilt = np.random.default_rng(seed).exponential(size=len(race.rows))
        weights = race.cloud_weights(race.voters.weights * tilt)
        tilted = support._replace(voters=dataclasses.replace(support.voters, weights=weights))
        ends = [ascend(tilted, start, lower, upper) for start in optima.positions[:6]]
        return max(ends, key=lambda end: end[1])[0]

    return np.array(list(in_parallel(best, list(rng.integers(2**63, size=resamples)))))
