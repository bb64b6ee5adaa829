"""Turnout, predictive comparisons, individual probabilities and who misreports."""

import datetime
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from electmodels._errors import InputError, listing, unknown
from electmodels.data._columns import as_names, folded, with_columns
from electmodels.engine._prediction import By, group_codes, with_answers
from electmodels.engine._uncertainty import Quantity, Uncertainty
from electmodels.fitting._batching import pad_rows
from electmodels.models.turnout._arrays import Inputs, Layout, Observed, lengthened, padded
from electmodels.models.turnout._equations import Equation
from electmodels.models.turnout._likelihood import (
    by_completion,
    by_respondent,
    cell_log_densities,
    chances,
    completion_weights,
    group_means,
    report_chances,
    respondent_logs,
    safe_log,
    truth_chances,
    truth_posterior,
)
from electmodels.models.turnout._own_answers import group_shares
from electmodels.models.turnout._respondents import UNKNOWN, Respondents, tidy_label
from electmodels.models.turnout._study import Study
from electmodels.results._estimate import symmetric_in, wald_table


def turnout(study: Study, uncertainty: Uncertainty, by: By, level: float) -> pd.DataFrame:
    outcome, groups = study.data.survey.outcome, _groups(study, by)
    if by is None or groups is None:
        return _averages(study, uncertainty, outcome, None, None, level, "turnout")
    labels, group = groups
    modelled = map(folded, [*study.outcome.covariates, *study.outcome.levels])
    if set(map(folded, as_names(by))) <= set(modelled):
        table = _averages(study, uncertainty, outcome, None, groups, level, "turnout")
    else:
        table = _from_own_answers(study, uncertainty, labels, group, level)
    return table.assign(n=np.bincount(group).repeat(len(table) // len(labels)))


def turnout_of_those_who_answered(study: Study, uncertainty: Uncertainty) -> pd.DataFrame:
    groups = pd.RangeIndex(2), (study.survey.reported == UNKNOWN).astype(np.int32)
    table = _averages(study, uncertainty, study.data.survey.outcome, None, groups, 0.95, "")
    return table.iloc[: len(table) // 2]


def _from_own_answers(
    study: Study, uncertainty: Uncertainty, labels: pd.Index, group: np.ndarray, level: float
) -> pd.DataFrame:
    data, survey, index = (
        padded(study.data),
        study.survey,
        with_answers(labels, study.asked.answers),
    )
    size = len(data.survey.weight)
    answers = tuple(pad_rows(codes, size) for codes in (survey.truth, survey.reported))
    arrays = data, answers, pad_rows(group, size)
    quantity = Quantity(group_shares, study.layout, (len(labels),))
    both = uncertainty.table(quantity, arrays, pd.RangeIndex(2 * len(index)), level)
    shares, variances = both["estimate"].to_numpy().reshape(2, -1)
    if survey.drawn:
        by_row = Quantity(group_shares, study.layout, (len(labels), True))
        gaps = uncertainty.at_centre(by_row, arrays).reshape(size, -1)
        variances = np.maximum(variances, _variances_of_means(survey, gaps, group))
    errors = np.sqrt(both["std_error"].to_numpy()[: len(index)] ** 2 + variances)
    return wald_table(shares.clip(0, 1), errors, index, level).clip(0, 1)


def _groups(study: Study, by: By) -> tuple[pd.Index, np.ndarray] | None:
    return None if by is None else group_codes(study.survey.rows, by)


def comparison(
    study: Study, uncertainty: Uncertainty, covariate: str, values: Any, by: By, level: float
) -> pd.DataFrame:
    equation, table = study.outcome, study.completed
    available = [*equation.covariates, *equation.levels]
    if covariate not in available:
        raise unknown("covariate of the outcome formula", covariate, available)
    seen = _levels(study.survey.table[covariate])
    is_categorical = covariate in (*equation.categorical(table), *equation.levels)
    if values is not None:
        if not pd.api.types.is_list_like(values) or len(values) != 2:
            raise InputError(f"values must be a pair (from, to), not {values!r}.")
        low, high = values
        for value in values:
            if is_categorical and value not in seen:
                raise unknown(f"value of {covariate!r}", value, seen)
            if not is_categorical and not isinstance(value, Real | np.bool_ | datetime.date):
                raise InputError(f"{covariate!r} holds numbers, so it cannot be {value!r}.")
    elif len(seen) == 2:
        low, high = seen
    elif is_categorical:
        raise InputError(f"Say which two of {listing(seen)} to compare, with values=(from, to).")
    else:
        step = pd.Timedelta(days=1) if table[covariate].dtype.kind == "M" else 1
        low, high = table[covariate], table[covariate] + step
    before, after = (equation.inputs(_with_value(table, covariate, value)) for value in (low, high))
    return _averages(study, uncertainty, after, before, _groups(study, by), level, covariate)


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
            for low, high in _contrasts(study.survey.table[covariate], covariate in categorical):
                before, after = (
                    lengthened(equation.inputs(_with_value(table, covariate, value)), data.survey)
                    for value in (low, high)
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


def predicted_reports(
    layout: Layout, item: tuple[jax.Array, jax.Array], data: Observed
) -> jax.Array:
    """A draw of what each survey respondent would report."""
    position, key = item
    survey = data.survey
    weights, _ = completion_weights(survey, cell_log_densities(survey, position))
    truths, reports = (
        truth_chances(layout, survey, position),
        report_chances(layout, survey, position),
    )
    shares = [
        by_respondent(survey, weights * sum(map(jnp.multiply, truths, given)))
        for given in zip(*reports, strict=True)
    ]
    cumulative = jnp.cumsum(jnp.stack(shares), axis=0)
    threshold = cumulative[-1] * jax.random.uniform(key, cumulative[-1].shape)
    return jnp.sum(cumulative < threshold, axis=0).astype(jnp.int8)


def _averages(
    study: Study,
    uncertainty: Uncertainty,
    after: Inputs | None,
    before: Inputs | None,
    groups: tuple[pd.Index, np.ndarray] | None,
    level: float,
    name: str,
) -> pd.DataFrame:
    data = padded(study.data)
    labels, group = groups or (pd.Index([name]), np.zeros(len(study.survey.weight), np.int32))
    index = with_answers(labels, study.asked.answers)
    if groups is None and not study.asked.is_binary:
        index = index.droplevel(0)
    inputs = [lengthened(each, data.survey) for each in (after, before)]
    size, is_probability = len(data.survey.weight), before is None
    table = uncertainty.table(
        Quantity(_mean_chances, study.layout, (len(labels),)),
        (data, *inputs, pad_rows(group, size)),
        index,
        level,
        is_probability=is_probability,
    )
    if not study.survey.drawn:
        return table
    # A design speaks of a population, so who was drawn from it is uncertain too.
    by_row = Quantity(_mean_chances, study.layout, (size,))
    values = uncertainty.at_centre(by_row, (data, *inputs, np.arange(size))).reshape(size, -1)
    variances = table["std_error"] ** 2 + _variances_of_means(study.survey, values, group)
    table = wald_table(table["estimate"], np.sqrt(variances), index, level)
    return symmetric_in("logit", table) if is_probability else table


def _variances_of_means(survey: Respondents, values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Under the design, of each group's means of ``values``, given as (padded row, answer)."""
    assert survey.drawn is not None
    values, variances = values[: len(group)], []
    for number in range(group.max() + 1):
        shares = survey.weight * (group == number) / survey.weight[group == number].sum()
        variances.append(
            np.diag(survey.drawn.covariance_of_total((values - shares @ values).T * shares))
        )
    return np.concatenate(variances)


def _with_value(table: pd.DataFrame, name: str, value: Any) -> pd.DataFrame:
    """An ordered category keeps its order, which a comparison in the formula may need."""
    dtype = table[name].dtype if table[name].dtype == "category" else None
    return with_columns(table, {name: pd.Series(value, table.index, dtype)})


def _misreported(study: Study) -> list[tuple[int, Equation]]:
    if not study.asked.is_corrected:
        raise InputError("This is the plain model, which has no misreporting.")
    return [(code, equation) for code, equation in enumerate(study.reports) if equation]


def _levels(column: pd.Series) -> list[Any]:
    return [tidy_label(level) for level in pd.factorize(column, sort=True)[1]]


def _contrasts(column: pd.Series, is_categorical: bool) -> list[tuple[Any, Any]]:
    first, *others = _levels(column)
    if is_categorical:
        return [(first, level) for level in others]
    low, high = map(tidy_label, column.quantile([0.25, 0.75], "nearest"))
    return [(low, high) if low < high else (first, others[-1])]


def _shown(by_answer: list[jax.Array]) -> list[jax.Array]:
    """Of a binary answer, only the "yes"."""
    return by_answer[1:] if len(by_answer) == 2 else by_answer


def _mean_chances(
    layout: Layout,
    position: jax.Array,
    data: Observed,
    after: Inputs,
    before: Inputs | None,
    group: jax.Array,
    count: int,
) -> jax.Array:
    values = chances(layout.link, layout.outcome, after, position)
    if before is not None:
        baseline = chances(layout.link, layout.outcome, before, position)
        values = list(map(jnp.subtract, values, baseline))
    means = [group_means(layout, data, position, value, group, count) for value in _shown(values)]
    return jnp.stack(means, axis=-1)


def _true_answers(layout: Layout, position: jax.Array, data: Observed) -> jax.Array:
    posterior = truth_posterior(layout, data.survey, position)
    totals = [by_respondent(data.survey, part) for part in posterior]
    # Dividing again makes a certainty exactly 1.
    return jnp.stack([total / sum(totals) for total in _shown(totals)], axis=-1)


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
