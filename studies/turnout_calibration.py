"""Interval coverage of each kind of fit, and simulation-based calibration of the posterior.

python -m studies.turnout_calibration [--replications N]
"""

import warnings

import jax
import numpy as np
import pandas as pd
from numpyro.infer import Predictive
from scipy.special import expit, ndtr, softmax

import electmodels as em
from electmodels.models.turnout._entry import TRUTH, simulate
from studies.calibration import conclude, coverage, rank, replications, uniformity

FORMULA = "reported ~ age + education + minority"


def covers(fit, truth, turnout=None):
    table = fit.summary().loc[list(truth.keys())]
    held = table["lower"].le(pd.Series(truth)) & table["upper"].ge(pd.Series(truth))
    if turnout is not None:
        estimate = fit.turnout()
        held["turnout"] = estimate.lower <= turnout <= estimate.upper
    return held


def from_validation_study(seed, missing_share=0.0, **options):
    """The model, and the survey's mean probability of voting."""
    sizes = {"seed": seed, "respondents": 2000, "validated": 1500}
    whole, tables = simulate(**sizes)["data"], simulate(**sizes, missing_share=missing_share)
    model = em.MisreportedTurnout(
        tables["data"],
        FORMULA,
        validation=tables["validation"],
        truth="validated",
        overreport="education + minority",
        **options,
    )
    slopes = TRUTH[["age", "education", "minority"]]
    return model, ndtr(TRUTH["intercept"] + whole[slopes.index] @ slopes).mean()


def validation_study(seed):
    model, turnout = from_validation_study(seed)
    return covers(model.fit(), TRUTH, turnout)


def quarter_imputed(seed):
    model, turnout = from_validation_study(seed, 0.25, missing="impute")
    return covers(model.fit(), TRUTH, turnout)


def uncorrected(seed):
    model, turnout = from_validation_study(seed)
    return covers(model.uncorrected().fit(), TRUTH[:4], turnout)


def quarter_dropped(seed):
    model, turnout = from_validation_study(seed, 0.25)
    return covers(model.fit(), TRUTH, turnout)


def weighted_subset(seed):
    """A logit with both errors. Voters are oversampled, and the weights undo that."""
    rng = np.random.default_rng(seed)
    age = rng.normal(size=5000)
    voted = rng.random(5000) < expit(0.2 + 0.8 * age)
    lied = rng.random(5000) < np.where(voted, expit(-2.5), expit(-1.0 + 0.4 * age))
    chance = np.where(voted, 0.7, 0.35)
    checked = np.where(rng.random(5000) < 0.4, voted, np.nan)
    survey = pd.DataFrame({"said": voted ^ lied, "checked": checked, "age": age, "w": 1 / chance})
    fit = em.MisreportedTurnout(
        survey[rng.random(5000) < chance],
        "said ~ age",
        truth="checked",
        overreport="age",
        underreport="1",
        link="logit",
        weights="w",
    ).fit()
    return covers(fit, dict(zip(fit.params.index, [0.2, 0.8, -1.0, 0.4, -2.5], strict=True)))


def known_turnout(seed):
    rng = np.random.default_rng(seed)
    shift, boasting = rng.normal(0.1, 0.3, 40), rng.normal(-0.7, 0.25, 40)
    area, age = np.repeat(np.arange(40), 75), rng.normal(size=3000)
    voting = ndtr(shift[area] + 0.6 * age)
    said = rng.random(3000) < voting + (1 - voting) * ndtr(boasting[area])
    fit = em.MisreportedTurnout(
        pd.DataFrame({"said": said, "age": age, "area": area}),
        "said ~ age",
        area="area",
        area_turnout=pd.Series(ndtr(shift / np.hypot(1, 0.6))),
    ).fit()
    truth = {"intercept": 0.1, "age": 0.6, "overreport[intercept]": -0.7, "sd[area]": 0.3}
    return covers(fit, truth, voting.mean())


def three_parties(seed):
    rng = np.random.default_rng(seed)
    age = rng.normal(size=3000)
    recall = np.array([[0.8, 0.05, 0.15], [0.1, 0.7, 0.2], [0.05, 0.05, 0.9]])

    def draw(chances):
        return (chances.cumsum(axis=1) < rng.random((3000, 1))).sum(axis=1)

    vote = draw(softmax(np.column_stack([0 * age, 0.2 + 0.4 * age, -0.3 + 0.9 * age]), axis=1))
    checked = np.where(np.arange(3000) < 1200, vote, np.nan)
    survey = pd.DataFrame({"said": draw(recall[vote]), "checked": checked, "age": age})
    fit = em.MisreportedTurnout(survey, "said ~ age", truth="checked", categories=[0, 1, 2]).fit()
    log_odds = np.log(recall / np.diag(recall)[:, None])[~np.eye(3, dtype=bool)]
    return covers(fit, dict(zip(fit.params.index, [0.2, 0.4, -0.3, 0.9, *log_odds], strict=True)))


def posterior_ranks(count):
    """Parameters and answers come from the NumPyro program, and the posterior from ``sample``."""
    tables = simulate(seed=0, respondents=250, validated=250)
    survey, validation = tables["data"].assign(wave=np.arange(250) % 5), tables["validation"]

    def model(survey, validation):
        return em.MisreportedTurnout(
            survey,
            "reported ~ age + minority + (1 | wave)",
            validation=validation,
            truth="validated",
            overreport="minority",
            prior_scale=0.8,
        )

    with jax.enable_x64(True):
        predictive = Predictive(model(survey, validation).program, num_samples=count)
        prior = jax.device_get(predictive(jax.random.key(0), observed=False))
    rows = []
    for seed in range(count):
        posterior = model(
            survey.assign(reported=prior["reported"][seed]),
            validation.assign(reported=prior["validation_reported"][seed]),
        ).sample(seed=seed, chains=1, warmup=150, draws=300)
        rows.append(
            {
                f"{name}[{label}]": rank(values[0, :, number], prior[name][seed, number])
                for name, values in posterior.idata.posterior.data_vars.items()
                for number, label in enumerate(values[f"{name}_term"].to_numpy())
            }
        )
    return uniformity(pd.DataFrame(rows).astype(float))


def main(count):
    def checked(design):
        return coverage(pd.DataFrame([design(seed) for seed in range(count)]))

    tables = {
        "A validation study": checked(validation_study),
        "The same, with a quarter of education imputed": checked(quarter_imputed),
        "A weighted survey with a validated subset": checked(weighted_subset),
        "Known turnout in 40 areas": checked(known_turnout),
        "Three parties": checked(three_parties),
        "Ranks of the truth in the posterior": posterior_ranks(count),
    }
    # These two are biased by design. If they passed, the checks above would prove little.
    for title, design in {"No correction": uncorrected, "Complete cases": quarter_dropped}.items():
        table = checked(design)
        tables[f"{title}, which must fall short"] = table.assign(passed=not table["passed"].all())
    conclude(tables)


if __name__ == "__main__":
    warnings.simplefilter("ignore", em.ElectmodelsWarning)
    main(replications(200))
