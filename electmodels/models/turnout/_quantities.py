"""Individual probabilities, who misreports, and what respondents are expected to say."""

from collections.abc import Hashable

import jax
import jax.numpy as jnp
import pandas as pd

from electmodels._errors import InputError
from electmodels.data._columns import with_columns
from electmodels.engine._averages import with_answers
from electmodels.engine._predictors import Predictor, tidy_label
from electmodels.engine._uncertainty import Quantity, Uncertainty
from electmodels.models.turnout._arrays import Inputs, Layout, Observed, lengthened, padded
from electmodels.models.turnout._equations import Equation
from electmodels.models.turnout._likelihood import (
    answer_table,
    by_completion,
    by_respondent,
    cell_log_densities,
    chances,
    completion_weights,
    report_chances,
    respondent_logs,
    safe_log,
    truth_posterior,
)
from electmodels.models.turnout._new_rows import shown
from electmodels.models.turnout._study import Study


def respondents(study: Study, uncertainty: Uncertainty, level: float) -> pd.DataFrame:
    index = with_answers(study.survey.rows.index, study.asked.answers)
    quantity = Quantity(_true_answers, study.layout)
    return uncertainty.table(quantity, (padded(study.data),), index, level, is_probability=True)


def misreport_rates(study: Study, uncertainty: Uncertainty, level: float) -> pd.DataFrame:
    labels = study.asked.labels
    pairs = [
        (labels[code], said)
        for code, _ in _misreported(study)
        for said in labels
        if said != labels[code]
    ]
    index = pd.MultiIndex.from_tuples(pairs, names=["true", "reported"])
    if study.asked.is_binary:
        index = pd.Index([equation.variable for _, equation in _misreported(study)])
    quantity = Quantity(_rates, study.layout)
    return uncertainty.table(quantity, (padded(study.data),), index, level, is_probability=True)


def misreport_effects(study: Study, uncertainty: Uncertainty, level: float) -> pd.DataFrame:
    data, table = padded(study.data), study.completed
    rows = []
    for code, equation in _misreported(study):
        name = equation.variable if study.asked.is_binary else study.asked.labels[code]
        categorical = equation.categorical(table)
        for covariate in equation.covariates:
            role = "category" if covariate in categorical else "number"
            predictor = Predictor(covariate, role, study.survey.table[covariate])
            for low, high in _contrasts(predictor):
                columns = (predictor.filled(value, len(table)).array for value in (low, high))
                before, after = (
                    lengthened(equation.inputs(with_columns(table, {covariate: each})), data.survey)
                    for each in columns
                )
                ends = (f"{end:.4g}" if isinstance(end, float) else end for end in (low, high))
                index = pd.MultiIndex.from_tuples(
                    [(name, "{}: {} to {}".format(covariate, *ends))], names=["equation", "change"]
                )
                quantity = Quantity(_lie_difference, study.layout, (code,))
                rows.append(uncertainty.table(quantity, (data, after, before), index, level))
    if not rows:
        raise InputError("The misreport formulas have no covariates. See misreport_rates().")
    return pd.concat(rows)


def answer_logs(layout: Layout, position: jax.Array, data: Observed) -> jax.Array:
    """Each survey respondent's weighted log-probability of their answers, given covariates."""
    survey = data.survey
    cell_logs = cell_log_densities(survey, position)
    logs = respondent_logs(layout, survey, position, cell_logs)
    if survey.covariates is not None:
        weights, peak = completion_weights(survey, cell_logs)
        logs -= peak + safe_log(by_respondent(survey, weights))
    return logs * survey.weight


def report_shares(layout: Layout, position: jax.Array, data: Observed) -> jax.Array:
    """The chance of each reported answer given the covariates, as (survey respondent, answer)."""
    joint = answer_table(layout, data.survey, position)[0]
    return jnp.stack([sum(by_truth) for by_truth in zip(*joint, strict=True)], axis=-1)


def predicted_reports(
    layout: Layout, item: tuple[jax.Array, jax.Array], data: Observed
) -> jax.Array:
    """A draw of what each survey respondent would report."""
    position, key = item
    cumulative = jnp.cumsum(report_shares(layout, position, data).T, axis=0)
    threshold = cumulative[-1] * jax.random.uniform(key, cumulative[-1].shape)
    return jnp.sum(cumulative < threshold, axis=0).astype(jnp.int8)


def _misreported(study: Study) -> list[tuple[int, Equation]]:
    if not study.asked.is_corrected:
        raise InputError("This is the plain model, which has no misreporting.")
    return [(code, equation) for code, equation in enumerate(study.reports) if equation]


def _contrasts(predictor: Predictor) -> list[tuple[Hashable, Hashable]]:
    first, *others = predictor.levels
    if predictor.has_labels:
        return [(first, level) for level in others]
    low, high = map(tidy_label, predictor.column.quantile([0.25, 0.75], "nearest"))
    return [(low, high) if low != high else (first, others[-1])]


def _true_answers(layout: Layout, position: jax.Array, data: Observed) -> jax.Array:
    posterior = truth_posterior(layout, data.survey, position)
    totals = [by_respondent(data.survey, part) for part in posterior]
    # Dividing again makes a certainty exactly 1.
    return jnp.stack([total / sum(totals) for total in shown(totals)], axis=-1)


def _at_risk(layout: Layout, position: jax.Array, data: Observed, true_answer: int) -> jax.Array:
    """Weights that average over the survey's respondents with this true answer."""
    survey = data.survey
    likely = truth_posterior(layout, survey, position)[true_answer]
    weights = likely * by_completion(survey, survey.weight)
    return weights / weights.sum()


def _rates(layout: Layout, position: jax.Array, data: Observed) -> jax.Array:
    reports = report_chances(layout, data.survey, position)
    return jnp.stack(
        [
            _at_risk(layout, position, data, true_answer) @ chance
            for true_answer, block in enumerate(layout.reports)
            for said, chance in enumerate(reports[true_answer])
            if block is not None and said != true_answer
        ]
    )


def _lie_difference(
    layout: Layout,
    position: jax.Array,
    data: Observed,
    after: Inputs,
    before: Inputs,
    true_answer: int,
) -> jax.Array:
    block = layout.reports[true_answer]
    assert block is not None
    honest = [chances(layout.link, block, inputs, position)[0] for inputs in (before, after)]
    return _at_risk(layout, position, data, true_answer) @ (honest[0] - honest[1])
