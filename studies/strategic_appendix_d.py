"""Elff's Appendix D: the Alvarez-Nagler method on data from its own kind of model.

    python -m studies.strategic_appendix_d [--replications N]

Each of 80 settings has N elections of 3,000 voters, of whom a share phi heed the incentives. A
tenth as many elections have every voter cast the likeliest vote. Shares are percentages. The true
share draws the sincere and the sophisticated choice independently, as the paper does; "true,
shared" is what one draw of utilities for both would give.
"""

import dataclasses
import itertools

import numpy as np
import pandas as pd

from electmodels.models.strategic._alvarez_nagler import predicted_shares
from electmodels.models.strategic._arrays import Electorate
from electmodels.models.strategic._examples import draw_choices, draw_ideal_points, draw_races
from studies import calibration
from studies.strategic_batches import by_replication, conclude, fit_stack, stacked

VOTERS = 3000
COEFFICIENTS = (-1, -2, -4, -8)
PHIS = (0, 0.25, 0.5, 0.75, 1)


def draw_election(rng, alpha, beta, phi, deterministic=False):
    """The voters, whose second set marks the viable parties, and each one's sincere choice."""
    _, _, race = draw_races(rng, VOTERS, 150, (3.4, 3.3, 1.5))
    distance = (draw_ideal_points(rng, VOTERS) - np.array([[1], [-1], [0]])) ** 2 / 7
    behind, close = race["party_distance"], race["party_closeness"]
    utilities = alpha * distance, alpha * distance + beta * (behind + close + behind * close)
    sincere, sophisticated = (
        utility.argmax(axis=0) if deterministic else draw_choices(rng, utility)
        for utility in utilities
    )
    electorate = Electorate(
        attributes=np.stack([distance, behind, close, behind * close]),
        considered=np.stack([np.ones_like(race["viable"]), race["viable"]]),
        traits=np.zeros((0, VOTERS)),
        vote=np.where(rng.random(VOTERS) < phi, sophisticated, sincere),
        weights=np.ones(VOTERS),
    )
    return electorate, sincere


def _predicted(replication, _):
    return predicted_shares(*replication)


def study(rng, replications, *setting, deterministic=False):
    elections = [draw_election(rng, *setting, deterministic) for _ in range(replications)]
    electorates = stacked([electorate for electorate, _ in elections])
    sincere = np.stack([choices for _, choices in elections])
    logit = dataclasses.replace(electorates, considered=electorates.considered[:, :1])
    params, maxima = fit_stack(logit)
    if deterministic:
        return {"separated": np.mean(maxima.loglik > -1), "beta_1": np.median(params[:, 1])}
    shares = by_replication(_predicted, params, electorates)
    strategic = electorates.vote != sincere
    alpha, beta, phi = setting
    before = alpha * electorates.attributes[:, 0] + rng.gumbel(size=(replications, 3, VOTERS))
    after = before + beta * electorates.attributes[:, 1:].sum(axis=1)
    trailing = ~np.take_along_axis(electorates.considered[:, 1], sincere[:, None], 1)[:, 0]
    return {
        "beta_1": params[:, 1].mean(),
        "its error": params[:, 1].std() / replications**0.5,
        "true": 100 * strategic.mean(),
        "true, shared": 100 * phi * np.mean(before.argmax(axis=1) != after.argmax(axis=1)),
        "estimated": 100 * shares["strategic"].mean(),
        "true, trailing": 100 * strategic[trailing].mean(),
        "estimated, trailing": 100 * shares["trailing strategic"].sum() / shares["trailing"].sum(),
        "reversed": 100 * shares["first kind"].sum() / shares["strategic"].sum(),
    }


def main(replications):
    rng = np.random.default_rng(0)
    settings = list(itertools.product(COEFFICIENTS, COEFFICIENTS, PHIS))
    index = pd.MultiIndex.from_tuples(settings, names=["alpha", "beta", "phi"])
    table = pd.DataFrame([study(rng, replications, *setting) for setting in settings], index)
    few = max(replications // 10, 2)
    exact = pd.DataFrame([study(rng, few, *s, deterministic=True) for s in settings], index)

    beta = index.get_level_values("beta")
    table["beta_1 / beta"], exact["beta_1 / beta"] = table["beta_1"] / beta, exact["beta_1"] / beta
    table["bias"] = table["estimated"] - table["true"]
    table["bias, trailing"] = table["estimated, trailing"] - table["true, trailing"]
    by_phi = table.drop(columns=["beta_1", "its error"]).groupby("phi").mean()
    print(f"{replications:,} replications of each setting\n{table.round(2).to_string()}")
    print(f"\nMeans over alpha and beta\n{by_phi.round(2).to_string()}")
    print(f"\nWith the likeliest votes\n{exact.groupby('phi').median().round(2).to_string()}")

    everyone, mixed = table.xs(1, level="phi"), exact.query("0 < phi < 1")
    error = everyone["beta_1"] - everyone.index.get_level_values("beta")
    checks = {
        "beta_1 shrinks as fewer voters heed the incentives": (
            by_phi["beta_1 / beta"].is_monotonic_increasing and by_phi["beta_1 / beta"][0.75] < 0.8
        ),
        "beta_1 is right on average when all do": (error.abs() < 4 * everyone["its error"]).all(),
        "the share is too low even then": (everyone["bias"] < 0).all(),
        "the share is too high when none do": (table.xs(0, level="phi")["bias"] > 0).all(),
        "among trailing favourites it can be over 10 points too high": (
            table["bias, trailing"].max() > 10
        ),
        "reversals reach a third of the predicted strategic votes": everyone["reversed"].max() > 33,
        "likeliest votes of one kind leave no finite estimate": (
            exact.query("phi in (0, 1)")["separated"] == 1
        ).all(),
        "a mix of them can inflate beta_1 threefold": mixed["beta_1 / beta"].max() > 3,
    }
    conclude(checks)


if __name__ == "__main__":
    main(calibration.replications(1000))
