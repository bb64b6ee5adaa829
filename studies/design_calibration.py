"""Coverage in clustered samples, with the design and without it.

Sixty strata have two clusters of 25 each. People in a cluster share traits that no formula has, so
the truth is the fit to a very large sample of the same kind.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import electmodels as em

PARTIES, SIZE = ["Left", "Centre", "Right"], 25


def clustered_survey(seed, clusters=120):
    rng, rows = np.random.default_rng(seed), clusters * SIZE

    def shared(sd, *shape):
        return rng.normal(0, sd, (clusters, *shape)).repeat(SIZE, axis=0)

    table = pd.DataFrame({"psu": np.arange(rows) // SIZE, "woman": rng.integers(0, 2, rows)})
    table["stratum"], table["income"] = table["psu"] // 2, shared(0.7) + rng.normal(0, 0.7, rows)
    feeling = rng.normal(size=(rows, 3))
    viable = np.arange(3) != rng.integers(0, 3, clusters).repeat(SIZE)[:, None]
    utility = 2 * feeling + np.outer(table["income"], [-0.4, 0, 0.4]) + shared(0.8, 3)
    utility += rng.gumbel(size=(rows, 3))
    utility[(rng.logistic(size=rows) < shared(1.5))[:, None] & ~viable] = -np.inf
    table["vote"] = np.array(PARTIES)[utility.argmax(axis=1)]
    table[[f"feeling_{party}" for party in PARTIES]] = feeling
    table[[f"viable_{party}" for party in PARTIES]] = viable
    voted = rng.normal(size=rows) < 0.4 * table["income"] + shared(0.5)
    return table.assign(reported=voted | (rng.random(rows) < 0.2))


def choices(table, **design):
    varying = {"feeling": "feeling_{}", "viable": "viable_{}"}
    return em.Choices.from_wide(table, "vote", PARTIES, varying=varying, **design)


def strategic(table, **design):
    return em.StrategicVoting(choices(table, **design), "feeling", "viable")


def choice(table, **design):
    return em.VoteChoice(choices(table, **design), voter="income", generic="feeling")


def turnout(table, **design):
    return em.MisreportedTurnout(table, "reported ~ income", overreport_rate=0.2, **design)


HEADLINES = {
    strategic: lambda fit: vars(fit.strategic_share("prior", resamples=200)),
    choice: lambda fit: fit.vote_shares().iloc[0].to_dict(),
    turnout: lambda fit: vars(fit.turnout()),
}


def intervals(model, table, **design):
    fit = model(table, **design).fit()
    return pd.concat([fit.summary(), pd.DataFrame(HEADLINES[model](fit), ["headline"])])


def coverage(model, replications):
    truth = intervals(model, clustered_survey(10**6, clusters=20_000))["estimate"]
    rows = []
    for seed in range(replications):
        table = clustered_survey(seed)
        with_design = intervals(model, table, cluster="psu", strata="stratum")
        row = {"design effect": with_design["design_effect"]}
        for name, found in (("with the design", with_design), ("without", intervals(model, table))):
            row[name] = 1.0 * truth.between(found["lower"], found["upper"])
        rows.append(pd.DataFrame(row))
    return sum(rows) / replications


def main(replications=400):
    warnings.simplefilter("ignore", em.ElectmodelsWarning)
    table = pd.concat({model.__name__: coverage(model, replications) for model in HEADLINES})
    print(table.round(3).to_string())
    slack = 3 * np.sqrt(0.95 * 0.05 / replications)
    if not table["with the design"].between(0.95 - slack, 0.95 + slack).all():
        raise SystemExit("Some coverage is off by more than three Monte Carlo errors.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
