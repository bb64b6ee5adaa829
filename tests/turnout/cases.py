"""Simulated tables and models that the test files share, so that they share compiled code."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

import electmodels as em
from electmodels.models.turnout._entry import simulate

FORMULA = "reported ~ age + education + minority"
PARTIES = ["left", "centre", "right"]
RECALL = np.array([[0.8, 0.05, 0.15], [0.1, 0.7, 0.2], [0.04, 0.04, 0.92]])


@cache
def tables(seed=0, **options):
    made = simulate(seed=seed, **{"respondents": 2000, "validated": 2000} | options)
    return made["data"], made["validation"]


def corrected(survey=None, validation=None, formula=FORMULA, **options):
    return em.MisreportedTurnout(
        tables()[0] if survey is None else survey,
        formula,
        validation=tables()[1] if validation is None else validation,
        **{"truth": "validated", "overreport": "education + minority"} | options,
    )


@cache
def basic_fit():
    return corrected().fit()


@cache
def areas(seed=0, count=12, each=160):
    """A survey whose areas differ in turnout and in over-reporting, and their true turnout."""
    rng = np.random.default_rng(seed)
    shift, boasting = rng.normal(0, 0.4, count), ndtr(rng.normal(-0.7, 0.2, count))
    area, age = np.repeat(np.arange(count), each), rng.normal(size=count * each)
    voted = rng.random(len(age)) < ndtr(shift[area] + 0.6 * age)
    survey = pd.DataFrame(
        {"reported": voted | (rng.random(len(age)) < boasting[area]), "voted": voted, "age": age}
    )
    return survey.assign(area=area), pd.Series(ndtr(shift / np.hypot(1, 0.6)))


@cache
def recall(seed=0, count=3000):
    """Recalled party vote, of which a third is validated."""
    rng = np.random.default_rng(seed)
    age = rng.normal(size=count)

    def draw(chances):
        return (chances.cumsum(axis=1) < rng.random((count, 1))).sum(axis=1)

    vote = draw(softmax(np.column_stack([0 * age, 0.2 + 0.4 * age, -0.3 + 0.9 * age]), axis=1))
    names = np.array(PARTIES)
    survey = pd.DataFrame({"recalled": names[draw(RECALL[vote])], "vote": names[vote], "age": age})
    return survey.assign(checked=survey["vote"].where(np.arange(count) % 3 == 0))


@cache
def patchy(seed=0, count=150):
    """Two small samples with blanks in every kind of covariate and in both answers."""
    rng = np.random.default_rng(seed)

    def people():
        table = pd.DataFrame(
            {
                "age": rng.normal(size=count),
                "union": rng.integers(0, 2, count),
                "interest": rng.integers(1, 5, count),
                "faith": rng.choice(["a", "b", "c"], count, p=[0.2, 0.5, 0.3]),
                "validated": rng.integers(0, 2, count),
            }
        )
        table["reported"] = table["validated"] ^ (rng.random(count) < 0.25)
        table = table.mask(rng.random(table.shape) < 0.1)
        return table.assign(weight=rng.uniform(0.5, 2, count), town=rng.integers(0, 4, count))

    return people(), people()
