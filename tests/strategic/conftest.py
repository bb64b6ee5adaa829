"""One small election with varying choice sets. Tests share its shape, and so its compilations."""

import numpy as np
import pytest

import electmodels as em
from electmodels.models.strategic._examples import draw_election


@pytest.fixture(scope="package")
def table():
    rng = np.random.default_rng(0)
    table = draw_election(rng, 1000, 50, preference=-2.0, mode=(-0.5, 0, 0)).table()
    table["party"] = table["party"].astype(str)
    table["feeling"] = rng.normal(size=len(table))
    table["age"] = rng.normal(50, 15, 1000)[table["voter"]]
    table["weight"] = rng.lognormal(0, 0.5, 1000)[table["voter"]]
    table["top_three"] = table.groupby("voter")["share"].rank(ascending=False) <= 3
    absent = ~table["viable"] & (table["chosen"] == 0) & (rng.random(len(table)) < 0.2)
    return table[~absent].reset_index(drop=True)


@pytest.fixture(scope="package")
def build():
    def model_of(table, preference="distance + feeling", viable="viable", mode="age", **options):
        weights = options.pop("weights", None)
        choices = em.Choices.from_long(table, "voter", "party", "chosen", weights=weights)
        return em.StrategicVoting(choices, preference, viable, mode, **options)

    return model_of


@pytest.fixture(scope="package")
def model(build, table):
    return build(table)


@pytest.fixture(scope="package")
def fit(model):
    return model.fit()


@pytest.fixture(scope="package")
def posterior(model):
    return model.sample(seed=1, chains=2, draws=500, log_likelihood=True, predictive=True)
