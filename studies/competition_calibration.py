"""Calibration of spatial competition: python -m studies.competition_calibration

Intervals: surveys of 400 are drawn from 10,000 voters, whose own shares and best position are the
truth. Equilibria: a logit is fitted to surveys of 1,000, and to one of 300,000 for the truth.
Draws: the program draws a position and an election, and the position is kept if one random voter
backed the candidate. Kept positions must rank uniformly among the sampler's draws.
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


PLACES = pd.DataFrame({"left_right": [3.0, 5.5, 8.0]}, ["Left", "Centre", "Right"])


def partisans(count, seed):
    """A survey of a logit with party loyalty, which keeps the parties apart."""
    rng = np.random.default_rng(seed)
    own = rng.normal(5, 2, count)
    gaps = (own[:, None] - PLACES["left_right"].to_numpy()) ** 2
    is_loyal = np.eye(3)[(rng.gumbel(size=gaps.shape) - gaps / 6).argmax(axis=1)]
    votes = (rng.gumbel(size=gaps.shape) + 2.5 * is_loyal - 0.1 * gaps + [0.3, -0.3, 0]).argmax(1)
    survey = pd.DataFrame(is_loyal, columns="loyal_" + PLACES.index)
    survey = survey.assign(left_right=own, vote=PLACES.index[votes])
    choices = em.Choices.from_wide(
        survey,
        "vote",
        list(PLACES.index),
        varying={"loyal": "loyal_{}"},
        distances={"left_right": ("left_right", PLACES["left_right"].to_dict())},
        metric="squared",
    )
    return survey, choices


def fitted_race(count, seed):
    survey, choices = partisans(count, seed)
    fit = em.VoteChoice(choices, generic="left_right + loyal").fit()
    return em.SpatialCompetition.from_fit(fit, survey, PLACES, distance="squared", errors="logit")


def equilibrium_covered(truth, seed):
    places = fitted_race(1000, seed).equilibrium(starts=2, resamples=100, seed=seed).intervals()
    is_inside = truth.stack().between(places["lower"], places["upper"])
    return is_inside.droplevel("issue").add_prefix("equilibrium of ")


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
    settled = fitted_race(300_000, count).equilibrium(starts=1, resamples=0).positions
    equilibria = pd.DataFrame([equilibrium_covered(settled, seed) for seed in range(count)])
    conclude(
        {
            "Coverage of 95% intervals": coverage(intervals.join(equilibria)),
            "Ranks of simulated positions": uniformity(
                ranks(race(population[:100], positions), count)
            ),
        }
    )
