"""Are the vote-choice intervals honest? ``python -m studies.choice_calibration``."""

import warnings

import jax
import numpy as np
import pandas as pd
from numpyro.infer import Predictive
from scipy.special import softmax

import electmodels as em
from electmodels.models.choice._entry import simulate
from studies import calibration

PARTIES = ["Left", "Green", "Centre", "Right"]
VARYING = {"taxes": "taxes_{}", "climate": "climate_{}"}
STOOD = {"Left": 1, "Green": "green_stood", "Centre": 1, "Right": 1}
TRUTH = {
    "intercept[Left]": 0.3,
    "intercept[Green]": -0.3,
    "union[Left]": 0.8,
    "union[Right]": -0.8,
    "taxes[Left]": 0.6,
    "taxes[Right]": 0.3,
    "climate": 0.4,
}


def voters(count):
    """A survey without votes, in which a quarter cannot vote Green, and weights that vary."""
    table = simulate(seed=0, voters=count)["data"].drop(columns="vote")
    weights = np.random.default_rng(0).lognormal(0, 0.6, count)
    return table.assign(green_stood=np.arange(count) % 4 > 0, weight=weights)


def model_of(table, weights=None):
    choice = "vote" if "vote" in table else None
    choices = em.Choices.from_wide(
        table, choice, PARTIES, varying=VARYING, available=STOOD, weights=weights
    )
    return em.VoteChoice(choices, voter="union", specific="taxes", generic="climate")


def true_shares(table, union, weights):
    def utility(party):
        at = {term: TRUTH.get(f"{term}[{party}]", 0) for term in ("intercept", "union", "taxes")}
        issues = (
            at["taxes"] * table[f"taxes_{party}"] + TRUTH["climate"] * table[f"climate_{party}"]
        )
        return at["intercept"] + at["union"] * union + issues

    utilities = np.column_stack([utility(party) for party in PARTIES])
    utilities[~table["green_stood"], 1] = -np.inf
    return np.average(
        softmax(utilities, axis=1), axis=0, weights=table[weights] if weights else None
    )


def covers(table, truth):
    return (table["lower"] <= truth) & (truth <= table["upper"])


def likelihood_coverage(replications, weights):
    table = voters(2000)
    source, rows = model_of(table), []
    share = true_shares(table, 1, weights)
    effect = share - true_shares(table, 0, weights)
    for seed in range(replications):
        survey = source.simulate(seed=seed, params=TRUTH)
        fit = model_of(survey, weights).fit()
        parts = [
            covers(fit.summary(), pd.Series(survey.attrs["params"])),
            covers(fit.vote_shares(values={"union": 1}, seed=seed), share).add_prefix("share "),
            covers(fit.marginal_effects("union", seed=seed).loc["union"], effect).add_prefix(
                "effect "
            ),
        ]
        rows.append(pd.concat(parts))
    return calibration.coverage(pd.DataFrame(rows))


def posterior_ranks(replications, prior):
    table = voters(120)
    with jax.enable_x64(True):
        predictive = Predictive(model_of(table).program, num_samples=replications)
        truths = jax.device_get(predictive(jax.random.key(0), observed=False, prior=prior))
    rows = []
    for seed, (votes, truth) in enumerate(zip(truths["vote"], truths["coefficients"], strict=True)):
        model = model_of(table.assign(vote=np.array(PARTIES)[votes]))
        posterior = model.sample(seed=seed, chains=1, draws=200, warmup=250, prior=prior)
        draws = posterior.idata["posterior"]["coefficients"].to_numpy()[0]
        ranks = calibration.rank(draws, truth).ravel()
        rows.append(pd.Series(ranks, posterior.summary().index[: truth.size]).iloc[:-3])
    return calibration.uniformity(pd.DataFrame(rows))


def lasso_behaviour(replications):
    """Described and not judged: theory promises shrunken estimates no exact coverage."""
    rows = []
    for seed in range(replications):
        table = simulate(seed=seed)["data"]
        choices = em.Choices.from_wide(table, "vote", PARTIES, varying=VARYING)
        path = em.VoteChoice(choices, "age + union + degree + female", "taxes + climate").lasso()
        truth = pd.Series(table.attrs["params"]).iloc[len(PARTIES) :]
        for criterion in ("aic", "bic"):
            fit = path.select(criterion).bootstrap(200, seed=seed).summary().loc[truth.index]
            columns = {"selected": fit["selected"], "covered": covers(fit, truth)}
            columns["debiased"] = covers(path.select(criterion).debiased().loc[truth.index], truth)
            rows.append(pd.DataFrame(columns).assign(criterion=criterion, real=truth != 0))
    return pd.concat(rows).groupby(["criterion", "real"]).mean()


if __name__ == "__main__":
    count = calibration.replications(200)
    warnings.simplefilter("ignore", em.SamplingWarning)  # one short chain is enough for a rank
    checks = {
        "Maximum likelihood": lambda: likelihood_coverage(count, None),
        "Survey weights, robust errors": lambda: likelihood_coverage(count, "weight"),
        "Normal prior": lambda: posterior_ranks(count, "normal"),
        "Laplace prior": lambda: posterior_ranks(count, "laplace"),
        "Horseshoe prior": lambda: posterior_ranks(count, "horseshoe"),
    }
    tables = {}
    for title, check in checks.items():
        tables[title] = table = check()
        covered = table["coverage"].agg(["mean", "min", "max"]).round(3).to_dict()
        print(f"{title}: coverage {covered}, passed {table['passed'].all()}", flush=True)
    print(f"\nAdaptive lasso, {count // 4} surveys\n{lasso_behaviour(count // 4).round(3)}")
    calibration.conclude(tables)
