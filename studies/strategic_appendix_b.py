"""Elff's Appendix B: is the strategic share right, even when the mode's predictors are ignored?

    python -m studies.strategic_appendix_b [--replications N]

Each of 16 settings has N elections of 3,000 voters. All give errors, in percentage points, against
the share of voters who were in fact strategic. Every twentieth also gives intervals.
"""

import itertools
import warnings

import numpy as np
import pandas as pd

import electmodels as em
from electmodels.models.strategic._examples import draw_election
from electmodels.models.strategic._quantities import Chances, Tally
from studies import calibration
from studies.strategic_batches import (
    by_replication,
    conclude,
    fit_stack,
    mixture_electorate,
    stacked,
)

SETTINGS = list(itertools.product((-1, -2, -4, -8), (0, 1, 2, 4)))
VARIANTS = {"full": "closeness + distance_from_contention", "constant": "1"}


def estimated_shares(replication, _):
    chances = Chances(*replication)
    return {
        "mode": chances.mode[1].mean(),
        "prior": Tally("voters", given_vote=False, shared=False).voters(chances).mean(),
        "posterior": Tally("voters", given_vote=True, shared=False).voters(chances).mean(),
    }


def true_share(election):
    return np.mean(election.vote != election.sincere_choice)


def errors(elections, variant):
    electorates = stacked([mixture_electorate(e, variant == "full") for e in elections])
    params, maxima = fit_stack(electorates)
    shares = by_replication(estimated_shares, params, electorates)
    truth = np.array([true_share(election) for election in elections])
    in_mode = np.mean([election.in_strategic_mode for election in elections])
    return {
        "true share": 100 * truth.mean(),
        "bias, posterior": 100 * np.mean(shares["posterior"] - truth),
        "sd": 100 * np.std(shares["posterior"] - truth),
        "bias, prior": 100 * np.mean(shares["prior"] - truth),
        "bias, mode": 100 * (shares["mode"].mean() - in_mode),
        "converged": maxima.converged.mean(),
    }


def intervals(election, variant, seed):
    choices = em.Choices.from_long(election.table(), "voter", "party", "chosen")
    fit = em.StrategicVoting(choices, "distance", "viable", VARIANTS[variant]).fit()
    ours = fit.strategic_share(seed=seed, resamples=500)
    papers = fit.strategic_share(seed=seed, resamples=500, parameters_only=True)
    truth = true_share(election)
    return {
        "default": ours.lower - 1e-12 <= truth <= ours.upper + 1e-12,
        "parameters only": papers.lower <= truth <= papers.upper,
    }


def main(replications):
    warnings.simplefilter("ignore", em.ElectmodelsWarning)
    rng, bias, covered = np.random.default_rng(0), {}, {}
    for alpha, beta in SETTINGS:
        mode = (-3, beta, beta)
        elections = [draw_election(rng, preference=alpha, mode=mode) for _ in range(replications)]
        for variant in VARIANTS:
            bias[variant, alpha, beta] = errors(elections, variant)
            for number in range(0, replications, 20):
                seed = len(covered)
                covered[variant, alpha, beta, number] = intervals(elections[number], variant, seed)

    names = ["mode formula", "alpha", "beta"]
    bias = pd.DataFrame(bias).T.rename_axis(names).sort_index(level=0, sort_remaining=False)
    covered = pd.DataFrame(covered).T.rename_axis([*names, "replication"])
    print(f"{replications:,} replications of each setting\n{bias.round(2).to_string()}")
    print(f"\nCoverage of 95% intervals, {len(covered) // 2:,} elections")
    for levels in (names[:1], names[:2]):
        print(covered.groupby(levels).mean().round(3).to_string())

    checks = {}
    for variant in VARIANTS:
        table = bias.loc[variant]
        excess = table["bias, posterior"].abs() - 3 * table["sd"] / replications**0.5
        checks[f"{variant}: every setting's bias is within half a point"] = (excess < 0.5).all()
        coverage = calibration.coverage(covered.loc[variant, ["default"]])
        checks[f"{variant}: coverage is consistent with 95%"] = coverage["passed"].all()
    conclude(checks)


if __name__ == "__main__":
    main(calibration.replications(1000))
