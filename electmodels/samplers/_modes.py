"""Moves that use the modes found in warm-up.

The modes make a Student-t mixture ``q``, the reference. At inverse temperature ``beta`` the density
is ``q^(1 - beta) density^beta``, so a mode keeps its weight and its width as it is heated. A chain
draws a label from its position's shares of ``q``, and each move leaves the joint density of
position and label unchanged. So a poor or incomplete ``q`` slows the chain and does not bias it.
"""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._types import Array
from electmodels.fitting._batching import pad_rows
from electmodels.samplers import _refined
from electmodels.samplers._moves import Noise, acceptance_rate, select
from electmodels.samplers._peaks import MOST_FREEDOM, Peak
from electmodels.samplers._refined import Point, Trial

TRAJECTORY = 1.5  # about a quarter turn of a Normal's orbit, which gives an independent point
_MOST_LEAPFROGS = 24
_JITTER = 1.5

# Gives the log density, or -inf, and its gradient, or None.
Density = Callable[[jax.Array], tuple[jax.Array, Any]]


class Replica(NamedTuple):
    """One chain's position, the target's log density and gradient there, and the terms of ``q``."""

    position: jax.Array
    logdensity: jax.Array
    gradient: Any
    log_terms: Array

    @property
    def log_ratio(self) -> jax.Array:
        """The log of the target over ``q``, which is the part that is tempered."""
        return self.logdensity - jax.nn.logsumexp(self.log_terms, axis=-1)


class Modes(NamedTuple):
    """One row a mode. Rows of weight zero pad the arrays, so that few sizes are compiled."""

    centres: Annotated[Array, "mode dimension"]
    roots: Annotated[Array, "mode dimension dimension"]
    whiteners: Annotated[Array, "mode dimension dimension"]
    freedoms: Annotated[Array, "mode"]
    log_volumes: Annotated[Array, "mode"]
    log_constants: Annotated[Array, "mode"]
    step_sizes: Annotated[Array, "mode"]
    lengths: Annotated[Array, "mode"]
    log_weights: Annotated[Array, "mode"]

    @classmethod
    def of(cls, peaks: list[Peak], weights: np.ndarray, steps: np.ndarray, size: int) -> "Modes":
        """``steps`` has two columns: the step size, and the length of a trajectory."""
        centres, _, roots, whiteners, freedoms = map(np.array, zip(*peaks, strict=True))
        log_volumes = np.linalg.slogdet(roots)[1]
        constants = np.array([peak.log_constant for peak in peaks])
        with np.errstate(divide="ignore"):
            log_weights = np.log(pad_rows(weights, size, fill=0))
        columns = centres, roots, whiteners, 1.0 * freedoms, log_volumes, constants, *steps.T
        return cls._make([*(pad_rows(column, size) for column in columns), log_weights])

    def log_terms(self, position: jax.Array) -> jax.Array:
        """The log of each mode's term of ``q``."""
        whitened = jnp.sum(self.whiteners * (position - self.centres)[:, None], axis=-1)
        falls = _fall(jnp.sum(whitened**2, axis=-1), self.freedoms, position.size)
        return self.log_weights + self.log_constants - falls

    def replica_at(self, position: jax.Array, density: Density) -> Replica:
        return Replica(position, *density(position), self.log_terms(position))

    def draw(self, key: jax.Array) -> jax.Array:
        """An independent draw from ``q``."""
        normals = jax.random.normal(key, (1 + MOST_FREEDOM + self.centres.shape[1],))
        first, spares, direction = jnp.split(normals, [1, 1 + MOST_FREEDOM])
        label = pick(self.log_weights, jax.scipy.special.ndtr(first[0]))
        freedom = self.freedoms[label]
        chi_square = jnp.sum(spares**2 * (jnp.arange(MOST_FREEDOM) < freedom))
        return self.centres[label] + self.roots[label] @ direction * jnp.sqrt(freedom / chi_square)


def _fall(squares: jax.Array, freedom: Array, size: int) -> jax.Array:
    return (freedom + size) / 2 * jnp.log1p(squares / freedom)


def pick(log_weights: Array, uniform: jax.Array) -> jax.Array:
    totals = jnp.cumsum(jnp.exp(log_weights - log_weights.max()))
    return jnp.sum(totals < (1 - uniform) * totals[-1])


def jump(replica: Replica, density: Density, modes: Modes, uniforms: jax.Array) -> Replica:
    """At temperature one, propose the point that lies in another mode as this one lies in its own.

    Its acceptance takes in the map's Jacobian, and the labels' chances both ways.
    """
    here, there = pick(replica.log_terms, uniforms[0]), pick(modes.log_weights, uniforms[1])
    whitened = modes.whiteners[here] @ (replica.position - modes.centres[here])
    proposal = modes.replica_at(modes.centres[there] + modes.roots[there] @ whitened, density)

    def log_weight(at: Replica, label: jax.Array) -> jax.Array:
        log_chance = at.log_terms[label] - modes.log_weights[label]
        return at.log_ratio + log_chance + modes.log_volumes[label]

    rate = acceptance_rate(log_weight(proposal, there) - log_weight(replica, here))
    return select(uniforms[2] < rate, proposal, replica)


def local_move(
    replica: Replica,
    density: Density,
    modes: Modes,
    label: jax.Array,
    beta: jax.Array,
    scales: jax.Array,
    step: jax.Array,
    noise: Noise,
    length: jax.Array,
) -> tuple[Replica, Trial]:
    """HMC, or a random walk, in the labelled mode's own units times ``scales``.

    The trajectory feels only that mode's term of ``q``. The others enter its acceptance.
    """
    root, whitener = modes.roots[label] * scales, modes.whiteners[label]
    centre, freedom = modes.centres[label], modes.freedoms[label]

    def point(position: jax.Array, logdensity: jax.Array, gradient: Any) -> Point:
        whitened = whitener @ (position - centre)
        squares = jnp.sum(whitened**2)
        tempered = beta * logdensity - (1 - beta) * _fall(squares, freedom, position.size)
        pull = (freedom + position.size) / (freedom + squares) * whitened * scales
        force = pull if gradient is None else beta * (gradient @ root) - (1 - beta) * pull
        return Point(position, tempered, force, (logdensity, gradient))

    def point_at(position: jax.Array) -> Point:
        return point(position, *density(position))

    start, size = point(*replica[:3]), step * _JITTER**noise.jitter
    if replica.gradient is None:
        end = point_at(start.position + size * (root @ noise.momentum))
        gain = end.logdensity - start.logdensity
        trial = Trial(end, gain, acceptance_rate(gain), False, False, 1)
    else:
        span = modes.lengths[label]
        leapfrogs = jnp.ceil(jnp.minimum(span / step, _MOST_LEAPFROGS) * (0.5 + length))
        size *= jnp.minimum(span / step, 1)
        trial = _refined.propose(point_at, start, noise.momentum, root, size, leapfrogs)
    logdensity, gradient = trial.end.kept
    proposal = Replica(
        trial.end.position, logdensity, gradient, modes.log_terms(trial.end.position)
    )
    before, after = (jax.nn.log_softmax(at.log_terms)[label] for at in (replica, proposal))
    is_accepted = noise.log_uniform < trial.log_ratio + beta * (after - before)
    return select(is_accepted, proposal, replica), trial
