"""Poststratified turnout by area, and intervals under a clustered design, on simulated people.

python -m studies.turnout_small_areas [replications]
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import ndtr

import electmodels as em

FORMULA = "reported ~ age + schooling + (1 | area)"
SCHOOLING = {"basic": -0.5, "secondary": 0.0, "degree": 0.6}
OVERREPORT = 0.25


def population(seed, areas=60, unsampled=10, respondents=4000):
    """Cells with their true turnout, and a survey that favours the old and the schooled."""
    rng = np.random.default_rng(seed)
    axes = {"area": range(areas), "age": [25, 40, 55, 70], "schooling": list(SCHOOLING)}
    cells = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    own = 0.02 * (cells["age"] - 45) + cells["schooling"].map(SCHOOLING)
    cells["count"] = np.round(rng.gamma(3, 300, len(cells)))
    cells["turnout"] = ndtr(own + rng.normal(0, 0.3, areas)[cells["area"]])
    reach = cells["count"] * np.exp(0.7 * own) * (cells["area"] >= unsampled)
    survey = cells.sample(respondents, replace=True, weights=reach, random_state=rng)
    voted = rng.random(respondents) < survey["turnout"].to_numpy()
    survey = survey[list(axes)].assign(
        reported=voted | (rng.random(respondents) < OVERREPORT),
        checked=np.where(rng.random(respondents) < 0.25, voted, np.nan),
    )
    return cells, survey.reset_index(drop=True)


def by_area(result, cells, survey):
    """The estimates, beside each area's truth and its raw mean, which is NaN if unsampled."""
    voters = (cells["count"] * cells["turnout"]).groupby(cells["area"]).sum()
    return result.poststratify(cells, count="count", by="area").assign(
        truth=voters / cells.groupby("area")["count"].sum(),
        raw=survey.groupby("area")["reported"].mean(),
    )


def small_areas(seed):
    cells, survey = population(seed)
    return by_area(em.MisreportedTurnout(survey, FORMULA, truth="checked").fit(), cells, survey)


def clustered(seed, clusters=100, each=20):
    """Neighbours share their age and their luck. The probit holds on average over clusters."""
    rng, psu = np.random.default_rng(seed), np.arange(clusters * each) // each

    def alike(share):
        common = rng.normal(size=clusters)[psu]
        return np.sqrt(share) * common + np.sqrt(1 - share) * rng.normal(size=len(psu))

    age = alike(0.5)
    voted = 0.2 + 0.5 * age > alike(0.3)
    survey = pd.DataFrame({"age": age, "psu": psu})
    survey["reported"] = voted | (rng.random(len(psu)) < OVERREPORT)
    survey["checked"] = np.where(rng.random(len(psu)) < 0.25, voted, np.nan)
    truth = pd.Series({"intercept": 0.2, "age": 0.5, "turnout": ndtr(0.2 / np.hypot(1, 0.5))})
    row = {}
    for cluster in ("psu", None):
        fit = em.MisreportedTurnout(
            survey, "reported ~ age", truth="checked", cluster=cluster
        ).fit()
        ends, turnout = fit.summary().iloc[:2][["lower", "upper"]], fit.turnout()
        ends.loc["turnout"] = turnout.lower, turnout.upper
        row["with the design" if cluster else "without"] = truth.between(
            ends["lower"], ends["upper"]
        )
        if cluster:
            row["design effect"] = fit.design_effects.iloc[:2]
    return pd.DataFrame(row).astype(float)


def main(count):
    areas = pd.concat(map(small_areas, range(max(count // 10, 1))))
    table = pd.DataFrame(
        {
            "error": (areas["estimate"] - areas["truth"]) ** 2,
            "raw error": (areas["raw"] - areas["truth"]) ** 2,
            "coverage": areas["truth"].between(areas["lower"], areas["upper"]),
            "width": areas["upper"] - areas["lower"],
        }
    )
    table = table.groupby(np.where(areas["raw"].isna(), "unsampled", "sampled")).mean()
    table[["error", "raw error"]] **= 0.5
    print(table.round(3))
    print(pd.concat(map(clustered, range(count))).groupby(level=0).mean().round(3))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
