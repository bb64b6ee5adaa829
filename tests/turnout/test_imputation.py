import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

import electmodels as em
from electmodels.models.turnout._completions import MAX_COMPLETIONS, Covariate, complete
from electmodels.models.turnout._entry import TRUTH
from electmodels.models.turnout._likelihood import sample_log_likelihood
from tests.turnout import cases


def test_likelihood_equals_brute_force_sums_and_integrals(x64):
    survey = cases.patchy()[0]
    model = em.MisreportedTurnout(
        survey, "reported ~ age * union + interest + faith", overreport_rate=0.2, missing="impute"
    )
    study = model._study
    parameters = study.parameters
    position = parameters.start + np.random.default_rng(0).normal(0, 0.15, len(parameters.start))
    value = dict(zip(parameters.names(), parameters.to_natural @ position, strict=True))
    observed = pd.get_dummies(survey[["age", "union", "interest", "faith"]], prefix_sep=" = ")
    observed = observed.astype(float)
    observed.loc[survey["faith"].isna(), observed.columns[3:]] = np.nan
    centre, spread = observed.mean(), observed.std(ddof=0)

    def density(age, union, interest, faith, said):
        raw = {"age": age, "union": union, "interest": interest}
        raw |= {f"faith = {level}": faith == level for level in "abc"}
        score = {name: (raw[name] - centre[name]) / spread[name] for name in raw}

        def own(covariate, name):
            return value.get(f"imputation[survey, {covariate}, {name}]", 0)

        def linear(covariate):
            return sum(own(covariate, name) * score[name] for name in score)

        def ordered(covariate, code, levels):
            gaps = [np.exp(own(covariate, f"log gap {gap}")) for gap in range(1, levels - 1)]
            cuts = [-np.inf, *np.cumsum([own(covariate, "threshold"), *gaps]), np.inf]
            return ndtr(cuts[code + 1] - linear(covariate)) - ndtr(cuts[code] - linear(covariate))

        mean, sd = own("age", "intercept") + linear("age"), np.exp(own("age", "log sd"))
        result = stats.norm.pdf(score["age"], mean, sd)
        result *= ordered("union", int(union), 2) * ordered("interest", int(interest) - 1, 4)
        result *= ordered("faith beyond b", int(faith != "b"), 2)
        if faith != "b":
            result *= ordered("faith beyond c", int(faith != "c"), 2)
        index = value["intercept"] + age * (value["age"] + value["age:union"] * union)
        index += value["union"] * union + value["interest"] * interest
        claims = 0.2 + 0.8 * ndtr(index + value.get(f"faith[T.{faith}]", 0))
        return result * (1 if np.isnan(said) else claims if said else 1 - claims)

    total, grid = 0, np.linspace(-8, 8, 81)
    for row in survey.itertuples():
        choices = [
            every if pd.isna(known) else [known]
            for known, every in zip(
                (row.union, row.interest, row.faith), ([0, 1], [1, 2, 3, 4], "abc"), strict=True
            )
        ]
        age = centre["age"] + spread["age"] * grid if np.isnan(row.age) else row.age
        summed = sum(density(age, *rest, row.reported) for rest in itertools.product(*choices))
        total += np.log(np.trapezoid(summed, grid) if np.isnan(row.age) else summed)
    ours = jax.jit(sample_log_likelihood, static_argnums=0)(
        study.layout, study.data.survey, position, None
    )
    assert ours == pytest.approx(total, abs=1e-3)


def test_a_row_that_lacks_nearly_everything_is_integrated_by_importance_sampling():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(0, 5, (500, 5)).astype(float)).assign(x=rng.normal(size=500))
    table.iloc[0] = np.nan
    completions = complete([Covariate.of(table[name]) for name in table])
    values, log_weight = (
        completions.values[:MAX_COMPLETIONS],
        completions.log_weight[:MAX_COMPLETIONS],
    )
    assert np.bincount(completions.row)[0] == MAX_COMPLETIONS
    mass = np.exp(log_weight) * stats.norm.pdf(values[:, 5]) / 5**5
    assert mass.sum() == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(mass @ values, [2, 2, 2, 2, 2, 0], atol=0.06)


@pytest.mark.slow
def test_imputation_removes_the_bias_of_complete_cases():
    survey, validation = cases.tables(respondents=4000, missing_share=0.25)
    validation = validation.assign(
        validated=validation["validated"].where(validation.index % 10 > 0)
    )
    fit = cases.corrected(survey, validation, missing="impute").fit()
    assert fit.n_obs == 4000
    assert not fit.dropped
    assert (abs(fit.params - TRUTH) < 3.5 * fit.std_errors).all()
    turnout = fit.turnout()
    assert abs(turnout.estimate - survey["validated"].mean()) < 3.5 * turnout.std_error
    assert survey.dropna()["validated"].mean() > survey["validated"].mean() + 0.04
