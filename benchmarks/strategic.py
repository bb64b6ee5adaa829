"""Strategic voting against a loop of SciPy BFGS fits, and its growth with the number of voters.

python -m benchmarks.strategic [batch] [bes] [growth] [design] [--replications N]
"""

import argparse
import os

from benchmarks import designs, harness

MODULE = "benchmarks.strategic"


def _elections(replications):
    """Appendix B's design, with a coefficient of -4 for distance and of 2 for the incentives."""
    import numpy as np

    from electmodels.models.strategic._examples import draw_election

    rng = np.random.default_rng(0)
    return [draw_election(rng) for _ in range(replications)]


def batch(replications, incentives):
    from studies.strategic_batches import fit_stack, mixture_electorate, stacked

    electorates = stacked([mixture_electorate(e, incentives) for e in _elections(replications)])

    def run():
        params, maxima = fit_stack(electorates)
        return {"loglik": maxima.loglik, "preference": params[:, 0]}

    return run


def batch_by_scipy(replications, incentives):
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # threads only slow such small products down
    from studies.strategic_batches import mixture_electorate

    electorates = [mixture_electorate(e, incentives) for e in _elections(replications)]

    def run():
        fits = [scipy_fit(electorate) for electorate in electorates]
        return {"loglik": [loglik for _, loglik in fits], "preference": [p[0] for p, _ in fits]}

    return run


def scipy_fit(electorate):
    """BFGS from zero with an analytic gradient. Voters lie along the last axis, as in ours."""
    import numpy as np
    from scipy.optimize import minimize
    from scipy.special import expit

    x, (available, viable), z = electorate.attributes, electorate.considered, electorate.traits
    voters = np.arange(len(electorate.vote))
    x_vote, vote_is_viable = x[:, electorate.vote, voters], viable[electorate.vote, voters]

    def loss(params):
        utility = np.tensordot(params[: len(x)], x, 1)
        appeal = np.exp(utility - utility.max(axis=0)) * available
        restricted = appeal * viable
        everyone, leaders = appeal.sum(axis=0), restricted.sum(axis=0)
        own, mode = appeal[electorate.vote, voters], expit(params[len(x) :] @ z)
        strategic = mode * vote_is_viable * own / leaders
        likelihood = (1 - mode) * own / everyone + strategic
        posterior = strategic / likelihood
        expected = appeal * ((1 - posterior) / everyone) + restricted * (posterior / leaders)
        slope = x_vote.sum(axis=1) - np.tensordot(x, expected, 2)
        gradient = np.concatenate([slope, z @ (posterior - mode)])
        return -np.log(likelihood).mean(), -gradient / len(voters)

    with np.errstate(all="ignore"):
        found = minimize(loss, np.zeros(electorate.size), jac=True, method="BFGS", tol=1e-6)
    return found.x, -found.fun * len(voters)


def bes():
    import pandas as pd

    import electmodels as em

    table, model = pd.read_csv(harness.DATA / "surveys/bes_2010_post.csv"), em.StrategicVoting

    def run():
        choices = em.Choices.from_long(table, "voter", "party", "chosen")
        preference = "minor + party_feeling + leader_feeling"
        return model(choices, preference, "viable").fit().loglik

    return run


def survey(voters):
    import numpy as np

    import electmodels as em
    from electmodels.models.strategic._examples import draw_election

    columns = ["voter", "party", "chosen", "distance", "viable", "distance_from_contention"]
    table = draw_election(np.random.default_rng(0), voters).table()[columns]

    def run():
        choices = em.Choices.from_long(table, "voter", "party", "chosen")
        model = em.StrategicVoting(choices, "distance", "viable", "distance_from_contention")
        return model.fit().params["distance"]

    return run


def compare_batches(replications):
    for incentives, label in ((False, "constant mode"), (True, "mode by incentives")):
        ours = harness.measure(MODULE, "batch", replications, incentives)
        peer = harness.measure(MODULE, "batch_by_scipy", replications, incentives, warm=False)
        for name, tolerance in (("loglik", 0.01), ("preference", 0.01)):
            for mine, theirs in zip(ours.answer[name], peer.answer[name], strict=True):
                harness.require_agreement(name, mine, theirs, tolerance)
        harness.report(
            f"strategic: {replications:,} replications of 3,000 voters, {label}, vs SciPy BFGS",
            ours,
            peer.first,
            ratio=peer.first / ours.warm,
            target=">= 10",
            note=f"{peer.first / ours.first:.1f} with compilation; both start at zero",
        )


def compare_first_fit(_):
    if not harness.has_data("surveys/bes_2010_post.csv"):
        return
    ours = harness.measure(MODULE, "bes", cached=True)
    harness.require_agreement("loglik", ours.answer, -1048.416, 0.01)
    harness.report_first_fit("BES 2010", ours)


def compare_growth(_):
    smaller = None
    for voters in (10_000, 100_000, 1_000_000):
        ours = harness.measure(MODULE, "survey", voters)
        harness.require_agreement("preference", ours.answer, -4, 25 / voters**0.5)
        harness.report(
            f"strategic: {voters:,} voters, from table to standard errors",
            ours,
            ratio=smaller and ours.warm / smaller.warm,
            target="about 10" if smaller else "",
            note="growth at ten times the size" if smaller else "",
        )
        smaller = ours


ROWS = {
    "batch": compare_batches,
    "bes": compare_first_fit,
    "growth": compare_growth,
    "design": lambda _: designs.compare("strategic"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; by default all")
    parser.add_argument("--replications", type=int, default=1000)
    arguments = parser.parse_args()
    for row in arguments.rows or ROWS:
        ROWS[row](arguments.replications)
