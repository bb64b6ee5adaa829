"""Recovery of two kinds of strategic voting under a 5% threshold.

python -m studies.strategic_thresholds [--replications N]

Some voters desert the parties that the polls put below the threshold. Others insure their camp's
small partner, where the polls put it within two points of the threshold.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.special import softmax

import electmodels as em
from studies import calibration

PARTIES = np.array(["Right", "Left", "Liberal", "Green", "Pirate"])
PARTNER = {"Right": "Liberal", "Left": "Green"}
TRUTH = pd.Series({"feeling": 2.0, "viable mode intercept": -0.5, "insurance mode intercept": -1.5})


def survey(seed, voters=3000, regions=16):
    """One draw of utilities serves every mode. Also gives the share who left their favourite."""
    rng = np.random.default_rng(seed)
    small = rng.uniform([2, 2, 1], [10, 10, 6], (regions, 3))
    polls = np.column_stack([*[(100 - small.sum(axis=1)) / 2] * 2, small])
    region, camp = np.arange(voters) % regions, rng.integers(0, 2, voters)
    feeling = rng.normal(size=(voters, 5)) + np.array([0.5, 0.5, 0, 0, 0])
    feeling += np.eye(5)[camp] + 0.5 * np.eye(5)[camp + 2]

    partner = np.eye(5, dtype=bool)[camp + 2]
    is_at_risk = np.abs(polls[region][partner] - 5) <= 2
    sets = np.stack([np.ones_like(partner), polls[region] >= 5, partner | ~is_at_risk[:, None]])
    mode = rng.choice(3, voters, p=softmax([0, *TRUTH.iloc[1:]]))
    utility = TRUTH["feeling"] * feeling + rng.gumbel(size=(voters, 5))
    vote = np.where(sets[mode, np.arange(voters)], utility, -np.inf).argmax(axis=1)
    voter, party = np.indices(feeling.shape).reshape(2, -1)
    table = pd.DataFrame(
        {
            "voter": voter,
            "region": region[voter],
            "camp": PARTIES[camp[voter]],
            "party": PARTIES[party],
            "chosen": party == vote[voter],
            "feeling": feeling.ravel(),
            "poll": polls[region].ravel(),
        }
    )
    return table, np.mean(vote != utility.argmax(axis=1))


def model_of(table):
    """As the model's card builds it."""
    race = em.strategic.contention(
        table, district="region", party="party", share="poll", threshold=0.05
    )
    at_risk = (table["party"] == table["camp"].map(PARTNER)) & (
        race["threshold_margin"].abs() <= 0.02
    )
    insurance = at_risk | ~at_risk.groupby(table["voter"]).transform("any")
    table = table.assign(viable=race["viable"], insurance=insurance)
    choices = em.Choices.from_long(table, "voter", "party", "chosen")
    return em.StrategicVoting(choices, "party + feeling", ["viable", "insurance"])


def estimates(seed):
    table, deserters = survey(seed)
    fit = model_of(table).fit()
    found = fit.summary().loc[TRUTH.index].assign(truth=TRUTH)
    share = vars(fit.strategic_share(errors="shared", resamples=400, seed=seed))
    found.loc["strategic share"] = pd.Series(share | {"truth": deserters})
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", em.ElectmodelsWarning)
    tables = [estimates(seed) for seed in range(calibration.replications(400))]
    print((sum(tables) / len(tables))[["truth", "estimate", "std_error"]].round(3), end="\n\n")
    covered = [
        each["truth"].between(each["lower"] - 1e-12, each["upper"] + 1e-12) for each in tables
    ]
    calibration.conclude(
        {"3,000 voters in 16 regions": calibration.coverage(pd.DataFrame(covered))}
    )
