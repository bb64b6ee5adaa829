"""Simulation-based calibration of the tempered sampler: python -m studies.samplers_calibration

The data show only the squares of two loadings, so the posterior has up to four unequal modes, as
in a factor model with no sign constraint. The noise scale is constrained and skewed.
"""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import Predictive

from electmodels.samplers._chains import run_chains
from electmodels.samplers._programs import ProgramDensity
from electmodels.samplers._target import Settings, Target
from studies.calibration import conclude, rank, replications, uniformity


def program(squares):
    loadings = numpyro.sample("loadings", dist.Normal(0.7, 1.5).expand([2]).to_event(1))
    noise = numpyro.sample("noise", dist.Gamma(3.0, 10.0))
    readings = dist.Normal(loadings**2, noise).expand([4, 2]).to_event(2)
    numpyro.sample("squares", readings, obs=squares)


def ranks(truths, number):
    squares = truths["squares"][number]
    density = ProgramDensity.of(program, squares)
    settings = Settings(seed=number, chains=2, draws=200, warmup=200)
    chains = run_chains(Target(density, squares, np.zeros(3)), "tempered", settings)
    draws = density.constrain_draws(chains.positions, squares)
    loadings = rank(draws["loadings"].reshape(-1, 2), truths["loadings"][number])
    return [*loadings, rank(draws["noise"].ravel(), truths["noise"][number])]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    count = replications(200)
    truths = jax.device_get(Predictive(program, num_samples=count)(jax.random.key(0), None))
    rows = [ranks(truths, number) for number in range(count)]
    table = pd.DataFrame(rows, columns=["loading 1", "loading 2", "noise"])
    conclude({"Ranks of the truth among tempered draws": uniformity(table)})
