"""HMC whose step size varies with the position, by a form of delayed rejection.

A trajectory whose energy swings is tried again with shorter steps. The proposal counts only if the
same search, made from its end with the momentum reversed, would settle on the same step. That
makes the move its own inverse, and so exact.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from electmodels._types import Tree
from electmodels.samplers._moves import acceptance_rate, select

_SHRINK, _FINEST = 4, 3  # the finest step is 4**-3 of the first
_TOLERANCE = 4.0  # the swing in energy that calls for shorter steps
_DIVERGENCE = 1000.0  # as in Stan and BlackJAX


class Point(NamedTuple):
    """A position, its log density, its gradient in whitened units, and whatever else is kept."""

    position: jax.Array
    logdensity: jax.Array
    force: jax.Array
    kept: Any


class Trial(NamedTuple):
    """A proposal.

    Attributes:
        end: Where the trajectory ended.
        log_ratio: The log acceptance ratio.
        first_rate: The acceptance probability at the first step size, which is the one to tune.
        has_left: Whether that trajectory left the support. A shorter one would cure this and a
            finer one would not, so it does not count against ``first_rate``.
        is_divergent: Whether the trajectory blew up even at the finest step.
        evaluations: The leapfrog steps of all trajectories.
    """

    end: Point
    log_ratio: jax.Array
    first_rate: jax.Array
    has_left: jax.Array | bool
    is_divergent: jax.Array | bool
    evaluations: jax.Array | int


def propose(
    point_at: Callable[[jax.Array], Point],
    start: Point,
    momentum: jax.Array,
    root: jax.Array,
    step: jax.Array,
    leapfrogs: jax.Array,
) -> Trial:
    """``leapfrogs`` steps of size ``step`` in the units of ``root``, or more and shorter ones."""

    def energy(at: Point, speed: jax.Array) -> jax.Array:
        return jnp.sum(speed**2) / 2 - at.logdensity

    def trajectory(at: Point, speed: jax.Array, level: jax.Array) -> Any:
        """It stops early where the energy has swung too far, or the support has ended."""
        pieces = jnp.array([_SHRINK**power for power in range(_FINEST + 1)])[level]
        size, tolerance = step / pieces, jnp.where(level < _FINEST, _TOLERANCE, _DIVERGENCE)

        def watched(at: Point, speed: jax.Array) -> jax.Array:
            # A kick from passing close to a zero of the density is no sign of a missed region,
            # so at the finest step only a fall of the density itself counts.
            return energy(at, speed * (level < _FINEST))

        def is_going(carry: Tree) -> jax.Array:
            *_, count, low, high = carry
            return (count < leapfrogs * pieces) & (high - low < tolerance)

        def leapfrog(carry: Tree) -> Tree:
            at, speed, count, low, high = carry
            speed += size / 2 * at.force
            at = point_at(at.position + size * (root @ speed))
            speed += size / 2 * at.force
            now = watched(at, speed)
            return at, speed, count + 1, jnp.minimum(low, now), jnp.maximum(high, now)

        first = watched(at, speed)
        at, speed, count, low, high = jax.lax.while_loop(
            is_going, leapfrog, (at, speed, 0, first, first)
        )
        is_smooth = high - low < tolerance
        return at, speed, count, is_smooth, ~is_smooth & jnp.isfinite(at.logdensity)

    def attempt(carry: Tree) -> Tree:
        """One trajectory: outward until a level is ``chosen``, then back at each coarser one."""
        _, level, chosen, origin, speed, _, _, evaluations = carry
        end, end_speed, count, is_smooth, is_rough = trajectory(origin, speed, level)
        is_outward = chosen < 0
        turns = is_outward & is_smooth
        chosen = jnp.where(turns, level, chosen)
        origin, speed = select(turns, (end, -end_speed), (origin, speed))
        is_divergent = is_rough & (level == _FINEST)
        is_valid = turns | (is_rough & ~is_divergent)
        level = jnp.where(turns, 0, level + 1)
        is_going = is_valid & (level != chosen)
        return is_going, level, chosen, origin, speed, is_valid, is_divergent, evaluations + count

    first = True, 0, -1, start, momentum, False, False, 0
    _, level, chosen, end, speed, is_valid, is_divergent, evaluations = jax.lax.while_loop(
        lambda carry: carry[0], attempt, first
    )
    log_ratio = jnp.where(is_valid, energy(start, momentum) - energy(end, speed), -jnp.inf)
    has_left = (chosen < 0) & (level == 1)
    first_rate = jnp.where(has_left, 1.0, (chosen == 0) * acceptance_rate(log_ratio))
    return Trial(end, log_ratio, first_rate, has_left, is_divergent, evaluations)
