"""Two unequal modes with no tuning: python samplers/two_modes.py"""

import jax.numpy as jnp
from jax.scipy.stats import norm

import electmodels as em


def logdensity(position):
    wide = jnp.log(0.3) + norm.logpdf(position, -5, 1.0).sum()
    narrow = jnp.log(0.7) + norm.logpdf(position, 5, 0.2).sum()
    return jnp.logaddexp(wide, narrow)


posterior = em.samplers.sample(logdensity, jnp.array([-5.0, -5.0]), seed=0)
print(posterior, posterior.modes(), posterior.ladders(), posterior.log_evidence(), sep="\n\n")
