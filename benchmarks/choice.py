"""Vote choice against glmnet and xlogit: ``python -m benchmarks.choice [ROW ...]``.

Our times run from the DataFrame, with reading and coding it; the peers get ready-made arrays.
816 voters are GLES 2009. Larger surveys are simulated, with the same variables.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import designs, harness

MODULE = "benchmarks.choice"
GLES, GLES_VOTERS = "surveys/gles_2009.csv", 816
LARGE = 100_000
PARTIES = ["CDU", "SPD", "FDP", "Greens", "Left"]
ISSUES = ["taxes", "immigration", "nuclear"]
TRAITS = ["male", "west", "age", "union", "high_school", "unemployed", "less_interested"]
TRAITS += ["dissatisfied", "catholic", "other_religion"]
MAIN = " + ".join(ISSUES)
INTERACTIONS = f"({MAIN}) * ({' + '.join(TRAITS)})"


def survey(voters):
    import numpy as np
    import pandas as pd

    if voters == GLES_VOTERS:
        return pd.read_csv(harness.DATA / GLES)
    generator = np.random.default_rng(0)
    latent = generator.normal(size=(voters, 10)) + 0.5 * generator.normal(size=(voters, 1))
    traits = (latent > np.linspace(-0.5, 1.5, 10)).astype(float)
    traits[:, 2] = 1.6 * latent[:, 2].round(2)
    own = generator.normal(size=(voters, 1, 3))
    issues = -2 * np.abs(own - generator.normal(np.linspace(-1, 1, 5)[:, None], 1, (voters, 5, 3)))
    effects = generator.normal(0, 0.4, (10, 5)) * (generator.random((10, 5)) < 0.5)
    utilities = traits @ effects + (issues * generator.uniform(0.1, 0.35, (5, 3))).sum(axis=2)
    votes = (utilities + generator.gumbel(size=utilities.shape)).argmax(axis=1)
    names = [f"{issue}_{party}" for party in PARTIES for issue in ISSUES]
    table = pd.DataFrame(np.hstack([traits, issues.reshape(voters, -1)]), columns=TRAITS + names)
    return table.assign(vote=np.array(PARTIES)[votes])


def model(table, specific, **options):
    import electmodels as em

    varying = {issue: issue + "_{}" for issue in ISSUES if specific}
    choices = em.Choices.from_wide(table, "vote", PARTIES, varying=varying)
    return em.VoteChoice(choices, " + ".join(TRAITS), specific, **options)


def plain_path(voters):
    table = survey(voters)

    def run():
        steps = model(table, None, constraint="none").lasso(adaptive=False).summary()
        return steps.index.to_numpy(), -steps["penalised_loglik"].to_numpy()

    return run


def maximum_likelihood(voters):
    import electmodels.models.choice  # noqa: F401

    table = survey(voters)
    return lambda: model(table, MAIN).fit().loglik


def xlogit_fit(voters):
    import numpy as np
    from xlogit import MultinomialLogit

    table = survey(voters)
    parties = np.tile(PARTIES, voters)
    columns = {trait: table[trait].to_numpy().repeat(5) for trait in TRAITS}
    for issue in ISSUES:
        for party in PARTIES:
            columns[f"{issue}_{party}"] = table[f"{issue}_{party}"].to_numpy().repeat(5) * (
                parties == party
            )
    design = np.column_stack(list(columns.values())).astype(float)
    chosen, ids = table["vote"].to_numpy(str).repeat(5) == parties, np.arange(voters).repeat(5)

    def run():
        peer = MultinomialLogit()
        peer.fit(
            design,
            chosen,
            list(columns),
            parties,
            ids,
            isvars=TRAITS,
            fit_intercept=True,
            verbose=0,
        )
        return peer.loglikelihood

    return run


def mixed_fit():
    import electmodels.models.choice  # noqa: F401
    from studies.choice_surveys import four_tastes

    own = four_tastes(0)
    return lambda: own.model(draws=1000).fit().loglik


def xlogit_mixed_fit():
    import numpy as np
    from xlogit import MixedLogit

    from studies.choice_surveys import PARTIES, four_tastes

    table = four_tastes(0).table
    parties = np.tile(PARTIES, len(table))

    def stacked(name):
        return table[[f"{name}_{party}" for party in PARTIES]].to_numpy(float).ravel()

    columns = {party: 1.0 * (parties == party) for party in PARTIES[1:]}
    columns |= {name: stacked(name) for name in "xzvw"}

    def run():
        peer = MixedLogit()
        peer.fit(
            np.column_stack(list(columns.values())),
            table["vote"].to_numpy(str).repeat(4) == parties,
            list(columns),
            parties,
            np.arange(len(table)).repeat(4),
            randvars=dict.fromkeys("xzvw", "n"),
            avail=stacked("stood"),
            panels=table["person"].to_numpy().repeat(4),
            n_draws=1000,
            verbose=0,
        )
        return peer.loglikelihood

    return run


def adaptive_path(specific):
    import warnings

    warnings.simplefilter("ignore")  # the interaction model reports its separation
    built = model(survey(GLES_VOTERS), specific)
    return lambda: bool(built.lasso().summary()["converged"].all())


def bootstrap(specific):
    import warnings

    warnings.simplefilter("ignore")
    best = model(survey(GLES_VOTERS), specific).lasso().select("aic")
    return lambda: len(best.bootstrap(500).warnings) == len(best.warnings)


def glmnet_path(voters, lambdas):
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "survey.csv"), Path(folder, "lambdas.txt")
        survey(voters)[["vote", *TRAITS]].to_csv(files[0], index=False)
        files[1].write_text("\n".join(map(repr, lambdas)))
        command = ["Rscript", Path(__file__).with_name("choice_glmnet.R"), *files]
        seconds, *objectives = map(float, subprocess.check_output(command).split())
    return seconds, objectives


def growth(case, voters, ours):
    if voters != LARGE:
        return ""
    return (
        f"; {ours.warm / harness.measure(MODULE, case, voters // 10).warm:.1f}x the time of a tenth"
    )


def against_glmnet(voters):
    if not harness.has_r_package("glmnet", "r-cran-glmnet"):
        return
    ours = harness.measure(MODULE, "plain_path", voters, cached=True)
    lambdas, objectives = ours.answer
    seconds, theirs = glmnet_path(voters, lambdas)
    gaps = [other / own - 1 for own, other in zip(objectives, theirs, strict=True)]
    harness.require_agreement("The objective, relatively,", 0, max(gaps, key=abs), 1e-5)
    harness.report(
        f"lasso path, 100 lambdas, {voters:,} voters, against glmnet",
        ours,
        seconds,
        ratio=seconds / ours.warm,
        target="at least 5" if voters == LARGE else "at least 1.2",
        note=f"glmnet's objective is {min(gaps):.0e} to {max(gaps):.0e} above ours, relatively"
        + growth("plain_path", voters, ours),
    )


def against_xlogit(voters):
    if not harness.has_python_package("xlogit"):
        return
    ours = harness.measure(MODULE, "maximum_likelihood", voters, cached=True)
    peer = harness.measure(MODULE, "xlogit_fit", voters, warm=voters < LARGE)
    harness.require_agreement("The log-likelihood", ours.answer, peer.answer, 0.01)
    seconds = peer.warm or peer.first
    harness.report(
        f"maximum likelihood, 59 parameters, {voters:,} voters, against xlogit",
        ours,
        seconds,
        ratio=seconds / ours.warm,
        target="at least 2" if voters == LARGE else "",
        note=f"xlogit peaks at {peer.peak_mb:.0f} MB" + growth("maximum_likelihood", voters, ours),
    )


def mixed_against_xlogit():
    if not harness.has_python_package("xlogit"):
        return
    ours = harness.measure(MODULE, "mixed_fit", cached=True)
    peer = harness.measure(MODULE, "xlogit_mixed_fit", warm=False)
    # The two use different draws, each with its own error of simulation.
    harness.require_agreement("The log-likelihood", ours.answer, peer.answer, 2)
    harness.report(
        "panel mixed logit, 4 random coefficients, 1,000 draws, 10,000 choices, against xlogit",
        ours,
        peer.first,
        ratio=peer.first / ours.first,
        target="at least 5, with compilation; under 2 GB",
        note=f"log-likelihoods {ours.answer:.2f} and {peer.answer:.2f}; xlogit peaks at "
        f"{peer.peak_mb:.0f} MB",
    )


def path_and_bootstrap(name, specific):
    path = harness.measure(MODULE, "adaptive_path", specific)
    resampled = harness.measure(MODULE, "bootstrap", specific)
    if not (path.answer and resampled.answer):
        raise SystemExit("A fit did not meet its optimality conditions.")
    harness.report(f"adaptive lasso path, 100 lambdas, GLES {name}", path)
    harness.report(
        f"500 bootstrap fits, GLES {name}, against that path",
        resampled,
        path.warm,
        ratio=resampled.warm / path.warm,
        target="at most 20",
        note="each resample learns its own adaptive weights",
    )


def first_fit():
    harness.report_first_fit(
        "GLES 2009", harness.measure(MODULE, "maximum_likelihood", GLES_VOTERS, cached=True)
    )


GLES_ROWS = {
    "glmnet": lambda: against_glmnet(GLES_VOTERS),
    "xlogit": lambda: against_xlogit(GLES_VOTERS),
    "main": lambda: path_and_bootstrap("main effects", MAIN),
    "interactions": lambda: path_and_bootstrap("interactions", INTERACTIONS),
    "first": first_fit,
}
ROWS = GLES_ROWS | {
    "glmnet_large": lambda: against_glmnet(LARGE),
    "xlogit_large": lambda: against_xlogit(LARGE),
    "mixed": mixed_against_xlogit,
    "design": lambda: designs.compare("choice"),
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(ROWS):
        raise SystemExit(f"The rows are: {' '.join(ROWS)}")
    for row in sys.argv[1:] or ROWS:
        if row not in GLES_ROWS or harness.has_data(GLES):
            ROWS[row]()
