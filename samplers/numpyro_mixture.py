"""A NumPyro mixture whose labels can switch: python samplers/numpyro_mixture.py"""

import numpy as np
import numpyro
import numpyro.distributions as dist

import electmodels as em


def mixture(values):
    weights = numpyro.sample("weights", dist.Dirichlet(np.ones(2)))
    centres = numpyro.sample("centres", dist.Normal(0, 5).expand([2]))
    scales = numpyro.sample("scales", dist.LogNormal(0, 1).expand([2]))
    components = dist.MixtureSameFamily(dist.Categorical(weights), dist.Normal(centres, scales))
    numpyro.sample("values", components, obs=values)


rng = np.random.default_rng(0)
values = np.concatenate([rng.normal(-2, 0.5, 60), rng.normal(2, 1.0, 40)])
print(em.samplers.sample_program(mixture, (values,), seed=0).modes().T)
