"""The mixture's density for a block of units, with its derivatives and the votes it moves.

Everything is a fraction of a unit's register. At fraud level x, with odds O = x / (1 - x) and
P = x^alpha / (1 - x^alpha), a unit that shows ``absent`` non-voters and ``opposed`` votes for other
parties had ``absent * O`` votes manufactured and ``opposed * P`` stolen. These cannot exceed the
leader's votes, which gives O a ceiling. The integral over x runs over y = logit(O / ceiling), where
it has no edges, by the trapezoid rule on nodes that crowd round each unit's own peak.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax

from electmodels._types import A, Array, Tree
from electmodels.fitting._elementary import log

EXTREME_SCALE = 0.075
NODES_PER_GROUP = 16
_HALF_NORMAL = math.sqrt(2 / math.pi)
Shape = tuple[jax.Array, ...]  # a baseline's parameters, as it prepares them


class Shares(NamedTuple):
    """How a unit's register divides."""

    absent: Annotated[jax.Array, "... unit"]
    opposed: Annotated[jax.Array, "... unit"]
    leader: Annotated[jax.Array, "... unit"]


class Levels(NamedTuple):
    """The nodes of an integral over the level of fraud, and what each would mean for its unit.

    Attributes:
        weight: The step dx, times the Jacobian 1 / ((1 - x)(1 - x^alpha)) of undoing the fraud.
    """

    level: jax.Array
    weight: jax.Array
    honest: Shares
    manufactured: jax.Array
    stolen: jax.Array


class Honest(Protocol):
    """What the density needs of a baseline, which ``Baseline`` describes."""

    def prepared(
        self, honest: Sequence[jax.Array], eligible: jax.Array
    ) -> tuple[jax.Array, Shape]: ...
    def residuals(self, shape: Shape, shares: Shares) -> tuple[jax.Array, jax.Array]: ...
    def kernel(self, shape: Shape, shares: Shares) -> tuple[jax.Array, jax.Array]: ...
    def influence(self, shape: Shape, distance: jax.Array) -> jax.Array | float: ...
    def log_height(self, distance: jax.Array) -> jax.Array: ...


class UnitResults(NamedTuple):
    """What the model says of each unit. Votes are expected fractions of the register."""

    loglik: Annotated[Array, "unit"]
    p_incremental: Annotated[Array, "unit"]
    p_extreme: Annotated[Array, "unit"]
    manufactured: Annotated[Array, "unit"]
    stolen: Annotated[Array, "unit"]
    manufactured_squared: Annotated[Array, "unit"]
    stolen_squared: Annotated[Array, "unit"]
    manufactured_times_stolen: Annotated[Array, "unit"]


class _Terms(NamedTuple):
    """The parameters, in the form that is cheapest to use at every node."""

    alpha: jax.Array
    precision: jax.Array
    shape: Shape


class _Rule(NamedTuple):
    """Each unit's range of integration, and where its nodes crowd."""

    ceiling: jax.Array
    ceiling_slope: jax.Array
    leader: jax.Array
    centre: jax.Array
    width: jax.Array
    log_height: jax.Array


def shares_of(eligible: A, valid: A, leader: A) -> Shares:
    """Half a voter is added to each part, which keeps a unit at 100% inside the support."""
    register = eligible + 1.5
    parts = (eligible - valid, valid - leader, leader)
    return Shares(*((part + 0.5) / register for part in parts))


def levels_of_fraud(
    baseline: Honest,
    shape: Shape,
    alpha: jax.Array,
    theta: jax.Array,
    shares: Shares,
    nodes: int = 96,
) -> Levels:
    """A differentiable rule for each unit's integral, with the nodes along a new first axis."""
    rule = _rule(baseline, lax.stop_gradient(_Terms(alpha, 1 / theta, shape)), shares, True)
    position = jnp.linspace(-1, 1, nodes).reshape(-1, *[1] * jnp.ndim(shares.absent))
    return _levels(alpha, shares, rule, position, nodes)


def scored(
    baseline: Honest,
    local: list[jax.Array],
    shares: Shares,
    eligible: jax.Array,
    groups: int | Array,
) -> tuple[UnitResults, list[jax.Array]]:
    """Each unit's results, and the derivatives of its log-likelihood in its coordinates.

    ``groups`` counts groups of nodes. It is an ordinary value, so one compilation serves a rough
    search, an exact finish and, with none, the model without fraud.
    """
    (log_scale, (odds, scale), terms), to_coordinates = jax.vjp(
        lambda local: _prepared(baseline, local, eligible), local
    )
    rule = _rule(baseline, terms, shares, groups > 0)
    weights = (odds[0] * scale, odds[1])
    nodes = groups * NODES_PER_GROUP

    def honest(terms: _Terms) -> jax.Array:
        log_kernel, factor = baseline.kernel(terms.shape, shares)
        return factor * jnp.exp(log_kernel - rule.log_height)

    def add_group(group: jax.Array, sums: Tree) -> Tree:
        numbers = group * NODES_PER_GROUP + jnp.arange(NODES_PER_GROUP)[:, None]
        position = numbers * (2 / (nodes - 1)) - 1

        def at_nodes(values: Tree) -> Tree:
            shape = (NODES_PER_GROUP, len(eligible))
            return jax.tree.map(lambda value: jnp.broadcast_to(value, shape), values)

        def integrands(terms: _Terms) -> tuple[Tree, Tree]:
            return _masses(baseline, terms, shares, rule, position, nodes)

        masses, pull_back, (manufactured, stolen) = jax.vjp(
            integrands, at_nodes(terms), has_aux=True
        )
        mass = weights[0] * masses[0] + weights[1] * masses[1]
        moments = (manufactured, stolen, manufactured**2, stolen**2, manufactured * stolen)
        votes = tuple(mass * moment for moment in moments)
        parts = jax.tree.leaves((masses, votes, pull_back(at_nodes(weights))))
        return sums + jnp.stack(_summed_over_nodes(parts))

    none, pull_back = jax.vjp(honest, terms)
    zero, one = jnp.zeros_like(none), jnp.ones_like(none)
    # One array, since compilation costs about the same for every operation, whatever its size.
    first, layout = jax.tree.flatten(((zero,) * 2, (zero,) * 5, *pull_back(one)))
    sums = lax.fori_loop(0, groups, add_group, jnp.stack(first))
    total = none + weights[0] * sums[0] + weights[1] * sums[1] + 1e-300
    (incremental, extreme), votes, slopes = jax.tree.unflatten(layout, list(sums / total))
    everything = 1 + odds[0] + odds[1]
    to_odds = (scale * incremental - 1 / everything, extreme - 1 / everything)
    (scores,) = to_coordinates((one, (to_odds, odds[0] * incremental), slopes))
    loglik = log_scale + rule.log_height + log(total / everything)
    return UnitResults(loglik, weights[0] * incremental, weights[1] * extreme, *votes), scores


def _summed_over_nodes(parts: list[jax.Array]) -> list[jax.Array]:
    """One reduction for all the parts, which compiles to one loop."""
    zeros = [jnp.zeros((), part.dtype) for part in parts]
    return lax.reduce(parts, zeros, lambda a, b: list(map(jnp.add, a, b)), (0,))


def _prepared(
    baseline: Honest, local: list[jax.Array], eligible: jax.Array
) -> tuple[jax.Array, tuple[tuple[jax.Array, jax.Array], jax.Array], _Terms]:
    odds_incremental, odds_extreme, log_alpha, log_theta, *honest = local
    log_scale, shape = baseline.prepared(honest, eligible)
    precision = jnp.exp(-log_theta)
    scale = _HALF_NORMAL * precision / lax.erf(precision / math.sqrt(2))
    terms = _Terms(jnp.exp(log_alpha), precision, shape)
    return log_scale, ((odds_incremental, odds_extreme), scale), terms


def _stolen_odds(odds: jax.Array, alpha: jax.Array) -> jax.Array:
    return 1 / (jnp.exp(alpha * log(1 + 1 / odds)) - 1)


def _before_fraud(
    shares: Shares, leader: jax.Array, odds: jax.Array, alpha: jax.Array
) -> tuple[Shares, jax.Array, jax.Array]:
    """The honest shares at a level of fraud, and the votes manufactured and stolen."""
    manufactured, stolen = shares.absent * odds, shares.opposed * _stolen_odds(odds, alpha)
    rest = jnp.maximum(leader - manufactured - stolen, 1e-30)
    return Shares(shares.absent + manufactured, shares.opposed + stolen, rest), manufactured, stolen


def _levels(
    alpha: jax.Array, shares: Shares, rule: _Rule, position: jax.Array, nodes: int | Array
) -> Levels:
    """Positions span [-1, 1]."""
    ratio = (7.5 + nodes / 10) / rule.width  # the more nodes, the farther they reach from the peak
    span = log(ratio + jnp.sqrt(ratio * ratio + 1))
    stretch = jnp.exp(span * position)
    exp_y = rule.centre * jnp.exp(rule.width * (stretch - 1 / stretch) / 2)
    step = span / (nodes - 1) * rule.width * (stretch + 1 / stretch)
    # The nodes follow the ceiling as alpha moves, so the derivative has no boundary term.
    ceiling = rule.ceiling * (1 + rule.ceiling_slope * _movement(alpha))
    remaining = 1 / (1 + exp_y)
    odds = ceiling * exp_y * remaining
    honest, manufactured, stolen = _before_fraud(shares, rule.leader, odds, alpha)
    level = odds / (1 + odds)
    weight = honest.opposed * (1 / shares.opposed) * level * remaining * step
    return Levels(level, weight, honest, manufactured, stolen)


def _masses(
    baseline: Honest,
    terms: _Terms,
    shares: Shares,
    rule: _Rule,
    position: jax.Array,
    nodes: int | Array,
) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]:
    """Both integrands times the nodes' weights, over exp(log_height), and the votes moved."""
    level, weight, honest, manufactured, stolen = _levels(
        terms.alpha, shares, rule, position, nodes
    )
    log_kernel, factor = baseline.kernel(terms.shape, honest)
    log_kernel, weight = log_kernel - rule.log_height, factor * weight
    incremental = jnp.exp(jnp.minimum(log_kernel - (level * terms.precision) ** 2 / 2, 300))
    extreme = jnp.exp(jnp.minimum(log_kernel - (1 - level) ** 2 * (0.5 / EXTREME_SCALE**2), 300))
    masses = weight * incremental, weight * extreme * (_HALF_NORMAL / EXTREME_SCALE)
    return masses, (manufactured, stolen)


def _movement(value: jax.Array) -> jax.Array:
    """Zero, with the derivative of ``value``."""
    return value - lax.stop_gradient(value)


def _rule(baseline: Honest, terms: _Terms, shares: Shares, needed: int | Array) -> _Rule:
    absent, opposed, leader = shares
    alpha = terms.alpha

    def towards_ceiling(_: jax.Array, carry: Tree) -> Tree:
        # Newton's method in logarithms, where the moved votes are nearly linear in the odds.
        odds = carry[1]
        stolen = _stolen_odds(odds, alpha)
        moved, bend = absent * odds + opposed * stolen, opposed * stolen * (1 + stolen)
        slope = absent * odds + bend * alpha / (1 + odds)
        better = odds * jnp.exp(log(leader / moved) * moved / slope)
        return odds, better, moved, bend * log(1 + 1 / odds) / slope

    start = jnp.minimum(leader / absent, _stolen_odds(leader / opposed, 1 / alpha))
    ceiling, _, moved, ceiling_slope = lax.fori_loop(
        0, needed * 5, towards_ceiling, (start, start, leader, start)
    )
    # Where the extreme component is within reach, the nodes must serve it too.
    precision = 1 / (1 / terms.precision + (ceiling / (1 + ceiling)) ** 8)

    def residuals(exp_y: jax.Array) -> tuple[tuple[jax.Array, ...], jax.Array]:
        odds = ceiling * exp_y / (1 + exp_y)
        honest, _, _ = _before_fraud(shares, moved, odds, alpha)
        return (*baseline.residuals(terms.shape, honest), odds / (1 + odds) * precision), odds

    def towards_peak(_: jax.Array, carry: Tree) -> Tree:
        # Gauss-Newton, with the curvature of the tails added so that it cannot overshoot far.
        exp_y, _, least = carry
        (t, v, x), (dt, dv, dx), odds = jax.jvp(residuals, (exp_y,), (exp_y,), has_aux=True)
        remaining, distance = 1 / (1 + exp_y), t * t + v * v
        influence = baseline.influence(terms.shape, distance)
        pull = influence * (t * dt + v * dv) + x * dx
        slope = remaining / (1 + odds) + remaining - 1 - pull
        curvature = influence * (dt * dt + dv * dv) + dx * dx + 0.7 * jnp.abs(pull)
        curvature += 2 * remaining * (1 - remaining) + 0.05
        exp_y *= jnp.exp(jnp.clip(slope / curvature, -2.5, 2.5))
        return exp_y, curvature, jnp.minimum(least, distance + x * x)

    t, v = baseline.residuals(terms.shape, shares)
    centre, curvature, least = lax.fori_loop(
        0,
        needed * 4,
        towards_peak,
        (jnp.full_like(start, 0.4), jnp.ones_like(start), t * t + v * v),
    )
    width = 3 * lax.rsqrt(curvature)
    return _Rule(ceiling, ceiling_slope, moved, centre, width, baseline.log_height(least))
