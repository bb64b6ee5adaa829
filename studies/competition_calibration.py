"""Calibration of spatial competition: python -m studies.competition_calibration

Intervals: surveys of 400 are drawn from 10,000 voters, whose own shares and best position are the
truth. Draws: the program draws a position and an election, and the position is kept if one random
voter backed the candidate. Kept positions must rank uniformly among the sampler's draws.
"""

import warnings

import jax
import numpy as np
import pandas as pd
from numpyro.infer import Predictive

import electmodels as em
from electmodels.models.competition._entry import simulate
from studies.calibration import conclude, coverage, rank, replications, uniformity


def race(voters, positions):
    return em.SpatialCompetition(voters, positions, [0.1, 0.2, 0.14], limits=(0, 1))


def covered(population, positions, truth, seed):
    survey = race(population.sample(400, replace=True, random_state=seed), positions)
    best = survey.best_response(starts=4, resamples=100, seed=seed)
    shares, places = best.summary(), best.intervals()
    actual = race(population, positions).vote_shares(best.positions)
    gain = actual["Challenger"] - (truth.share - truth.gain.estimate)
    return {
        **(abs(shares["share"] - actual) < 1.96 * shares["std_error"]).add_prefix("share of "),
        "gain": best.gain.lower < gain < best.gain.upper,
        **truth.position.between(places["lower"], places["upper"]).add_prefix("position on "),
    }


def ranks(model, count):
    with jax.enable_x64(True):
        elections = Predictive(model.program, num_samples=10 * count)
        drawn = jax.device_get(elections(jax.random.key(0), observed=False))
    voters = np.random.default_rng(0).integers(drawn["vote"].shape[1], size=10 * count)
    truths = drawn["position"][drawn["vote"][np.arange(10 * count), voters] == 2]
    draws = model.sample(draws=5000).idata.posterior["position"].to_numpy().reshape(-1, 2)

    def features(points):
        # The prior is uniform too, so the product is what tells the posterior from it.
        return np.column_stack([points, np.prod(points - 0.5, axis=1)])

    rows = [rank(features(draws), truth) for truth in features(truths)]
    return pd.DataFrame(rows, columns=["economy", "society", "centred product"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", em.ElectmodelsWarning)
    count, tables = replications(200), simulate(voters=10_000)
    population, positions = tables["data"], tables["positions"].set_index("candidate")
    truth = race(population, positions).best_response(starts=8)
    intervals = pd.DataFrame([covered(population, positions, truth, seed) for seed in range(count)])
    conclude(
        {
            "Coverage of 95% intervals": coverage(intervals),
            "Ranks of simulated positions": uniformity(
                ranks(race(population[:100], positions), count)
            ),
        }
    )
