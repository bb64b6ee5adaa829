"""The fraud mixture as a NumPyro program."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints

from electmodels.models.fraud._baselines import EFFECT_SITES, Baseline
from electmodels.models.fraud._density import Shares, log_densities, shares_of
from electmodels.models.fraud._simulation import UNIFORMS, counts_of, draw
from electmodels.models.fraud._units import Units


class Mixture(dist.Distribution):
    """A unit's shares of non-voters and of opposition votes, with its fraud integrated out."""

    support = constraints.independent(constraints.unit_interval, 1)
    pytree_data_fields = ("local", "eligible")
    pytree_aux_fields = ("baseline",)

    def __init__(self, baseline: Baseline, local: list[Array], eligible: Array) -> None:
        self.baseline, self.local, self.eligible = baseline, local, eligible
        super().__init__(batch_shape=jnp.shape(eligible), event_shape=(2,))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        uniforms = 1 - jax.random.uniform(key, (UNIFORMS, *sample_shape, *self.batch_shape))
        drawn = _draw(self.baseline, self.local, self.eligible, uniforms)
        return jnp.stack([drawn.absent, drawn.opposed], axis=-1)

    def log_prob(self, value: Array) -> Array:
        return _log_prob(self.baseline, self.local, self.eligible, value)


def _log_mixture(baseline: Baseline, local: list[Array], eligible: Array, value: Array) -> Array:
    absent, opposed = value[..., 0], value[..., 1]
    parts = log_densities(baseline, local, Shares(absent, opposed, 1 - absent - opposed), eligible)
    highest = jax.lax.stop_gradient(parts.max(axis=0))
    none, incremental, extreme = jnp.exp(parts - highest)
    weighted = none + local[0] * incremental + local[1] * extreme
    return highest + jnp.log(weighted / (1 + local[0] + local[1]))


_draw = jax.jit(draw, static_argnums=0)
_log_prob = jax.jit(_log_mixture, static_argnums=0)


def program(baseline: Baseline, units: Units, bounds: Any, spreads: Any, observed: bool) -> None:
    """Draw the parameters on the scales that they are estimated on, then each unit's votes."""
    terms, size = len(spreads), baseline.size
    mean, precision = baseline.prior(terms)

    def prior(at: Any) -> Any:
        low, high = bounds[0][at], bounds[1][at]
        return dist.TruncatedNormal(mean[at], precision[at] ** -0.5, low=low, high=high)

    point = jnp.stack(
        [numpyro.sample(c.site, prior(n)) for n, c in enumerate(baseline.coordinates)]
    )
    if terms:
        effects = numpyro.sample("standardised_effects", prior(slice(size, None)).to_event(1))
        point = jnp.concatenate([point, effects])
    natural = baseline.natural(point, spreads)
    for number, coordinate in enumerate(baseline.coordinates):
        if coordinate.site != coordinate.name:
            numpyro.deterministic(coordinate.name, natural[number])
    for number, coefficients, _ in baseline.effects(terms):
        numpyro.deterministic(EFFECT_SITES[number], natural[coefficients])

    eligible = jnp.asarray(units.eligible)
    mixture = Mixture(baseline, baseline.local(point, units.covariates.T), eligible)
    seen = jnp.stack(shares_of(*units[:3])[:2], axis=-1) if observed else None
    with numpyro.plate("unit", len(eligible)):
        shares = numpyro.sample("shares", mixture, obs=seen)
    if not observed:
        valid, leader = counts_of(shares[..., 0], shares[..., 1], eligible)
        numpyro.deterministic("valid", valid)
        numpyro.deterministic("leader", leader)
