"""The fraud mixture as a NumPyro program."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints

from electmodels._types import Array, Scalar
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._baselines import EFFECT_SITES, Baseline, Prior
from electmodels.models.fraud._density import (
    EXTREME_SCALE,
    Shares,
    UnitResults,
    levels_of_fraud,
    scored,
    shares_of,
)
from electmodels.models.fraud._simulation import counts_of


def program(
    units: Units, baseline: Baseline, prior: Prior, bounds: Array, spreads: Array, observed: bool
) -> jax.Array:
    """Draw the parameters, and then each unit's returns. Gives the parameters as a point."""
    point = parameters(baseline, prior, bounds, spreads)
    local = baseline.local(point, units.covariates.T, units.shifts.T)
    seen = jnp.stack(shares_of(*units[:3])[:2], axis=-1) if observed else None
    with numpyro.plate("unit", len(units.eligible)), numpyro.handlers.scale(scale=units.weight):
        shares = numpyro.sample("shares", returns(baseline, local, units.eligible), obs=seen)
    if not observed:
        valid, leader = counts_of(shares[..., 0], shares[..., 1], units.eligible)
        numpyro.deterministic("valid", valid)
        numpyro.deterministic("leader", leader)
    return point


def returns(baseline: Baseline, local: list[jax.Array], eligible: Array) -> "WithFraud":
    """A unit votes honestly, and then suffers no fraud, incremental fraud or extreme fraud."""
    odds_incremental, odds_extreme, log_alpha, log_theta, *honest = local
    alpha, theta = jnp.exp(log_alpha), jnp.exp(log_theta)
    f_none = 1 / (1 + odds_incremental + odds_extreme)
    f = f_none, odds_incremental * f_none, odds_extreme * f_none
    incremental = CutNormal(0.0, theta, low=0.0, high=1.0)
    extreme = CutNormal(1.0, EXTREME_SCALE, low=0.0, high=1.0)
    return WithFraud(baseline, honest, eligible, f, (incremental, extreme), alpha)


def parameters(baseline: Baseline, prior: Prior, bounds: Array, spreads: Array) -> jax.Array:
    """Their sites are on the scales of their priors. The paper's names are recorded beside them."""

    def own_prior(at: int | slice) -> dist.Distribution:
        low, high = bounds[:, at]
        return CutNormal(prior.mean[at], prior.precision[at] ** -0.5, low, high)

    point = jnp.stack(
        [numpyro.sample(c.site, own_prior(n)) for n, c in enumerate(baseline.coordinates)]
    )
    if len(spreads):
        effects = own_prior(slice(baseline.size, None)).to_event(1)
        point = jnp.concatenate([point, numpyro.sample("standardised_effects", effects)])
    natural = baseline.natural(point, spreads)
    for number, coordinate in enumerate(baseline.coordinates):
        if coordinate.site != coordinate.name:
            numpyro.deterministic(coordinate.name, natural[number])
    for number, coefficients, _ in baseline.effects(len(spreads)):
        numpyro.deterministic(EFFECT_SITES[number], natural[coefficients])
    return point


class CutNormal(dist.TwoSidedTruncatedDistribution):
    """A truncated Normal. NumPyro's own takes seconds to compile its care for the far tails."""

    def __init__(self, mean: Scalar, sd: Scalar, low: Scalar, high: Scalar) -> None:
        super().__init__(dist.Normal(mean, sd, validate_args=False), low, high, validate_args=False)

    def log_prob(self, value: jax.Array) -> jax.Array:
        mean, sd = self.base_dist.loc, self.base_dist.scale
        low, high = (jax.lax.erf((end - mean) / sd / 2**0.5) for end in (self.low, self.high))
        # A user's prior can move the range far out, and then only a constant is lost.
        log_density = self.base_dist.log_prob(value) - jnp.log(jnp.maximum((high - low) / 2, 1e-16))
        return jnp.where((self.low <= value) & (value <= self.high), log_density, -jnp.inf)


class WithFraud(dist.Distribution):
    """A unit's non-voters and opposition votes, as shares of its register, after any fraud.

    Args:
        honest: The baseline's parameters.
        f: The probabilities of no fraud, of incremental and of extreme fraud.
        levels: The distributions of the level x of those two kinds, which is integrated out.
        alpha: Fraud takes a fraction x of the non-voters, and x^alpha of the opposition's votes.
    """

    support = constraints.independent(constraints.unit_interval, 1)
    pytree_data_fields = ("honest", "eligible", "f", "levels", "alpha")
    pytree_aux_fields = ("baseline",)

    def __init__(
        self,
        baseline: Baseline,
        honest: list[jax.Array],
        eligible: Array,
        f: tuple[Array, Array, Array],
        levels: tuple[dist.Distribution, dist.Distribution],
        alpha: Array,
    ) -> None:
        self.baseline, self.honest, self.eligible = baseline, honest, eligible
        self.f, self.levels, self.alpha = f, levels, alpha
        super().__init__(batch_shape=jnp.shape(eligible), event_shape=(2,))

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        shape, keys = (*sample_shape, *self.batch_shape), jax.random.split(key, 4)
        uniforms = 1 - jax.random.uniform(keys[0], (4, *shape))
        turnout, share = self.baseline.draw(self.honest, jnp.asarray(self.eligible), uniforms)
        kind = dist.Categorical(jnp.stack(self.f, axis=-1)).expand(shape).sample(keys[1])
        incremental = self.levels[0].expand(shape).sample(keys[2])
        extreme = self.levels[1].expand(shape).sample(keys[3])
        x = jnp.select([kind == 1, kind == 2], [incremental, extreme], 0.0)
        absent, opposed = 1 - turnout, turnout * (1 - share)
        return jnp.stack([absent * (1 - x), opposed * (1 - x**self.alpha)], axis=-1)

    @jax.jit
    def log_prob(self, value: jax.Array) -> jax.Array:
        logs = self.log_densities(Shares(value[..., 0], value[..., 1], 1 - value.sum(axis=-1)))
        # Not in logarithms, so that a probability of zero keeps its derivative.
        highest = jax.lax.stop_gradient(logs.max(axis=0))
        return highest + jnp.log(sum(map(jnp.multiply, self.f, jnp.exp(logs - highest))))

    def log_densities(self, shares: Shares, nodes: int = 96) -> jax.Array:
        """Given no fraud, incremental fraud and extreme fraud, stacked."""
        log_scale, shape = self.baseline.prepared(self.honest, jnp.asarray(self.eligible))

        def honest(shares: Shares) -> jax.Array:
            log_kernel, factor = self.baseline.kernel(shape, shares)
            return log_scale + log_kernel + jnp.log(factor)

        alpha, theta = jnp.asarray(self.alpha), self.levels[0].base_dist.scale
        x, dx, before, *_ = levels_of_fraud(self.baseline, shape, alpha, theta, shares, nodes)
        undone = honest(before) + jnp.log(dx)
        fraud = [jax.nn.logsumexp(undone + level.log_prob(x), axis=0) for level in self.levels]
        return jnp.stack([honest(shares), *fraud])


def scored_by_program(
    baseline: Baseline, local: list[jax.Array], shares: Shares, eligible: jax.Array, groups: Array
) -> tuple[UnitResults, list[jax.Array]]:
    """``scored``, with the log-likelihood and its derivatives from the program and autodiff."""
    seen = jnp.stack(shares[:2], axis=-1)
    loglik, pull_back = jax.vjp(lambda at: returns(baseline, at, eligible).log_prob(seen), local)
    results, _ = scored(baseline, local, shares, eligible, groups)
    return results._replace(loglik=loglik), pull_back(jnp.ones_like(loglik))[0]
