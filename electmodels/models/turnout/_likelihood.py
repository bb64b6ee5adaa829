"""The model's probabilities and its log-likelihood, with the true answers summed out.

Probabilities by category are lists of vectors, which compile to tighter CPU loops than a matrix
with two rows does.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.ops import segment_max, segment_sum
from jax.typing import ArrayLike

from electmodels._types import Array
from electmodels.fitting._elementary import normal_tail
from electmodels.models.turnout._arrays import Block, Inputs, Layout, Observed, Sample

_FAR = 40.0  # a probit threshold that stands for infinity
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def at_least_tiny(probability: ArrayLike) -> jax.Array:
    # The floor's square must not underflow, because second derivatives divide by it.
    return jnp.maximum(probability, jnp.finfo(jnp.result_type(probability)).tiny ** 0.45)


def safe_log(probability: jax.Array) -> jax.Array:
    return jnp.log(at_least_tiny(probability))


def position_of(layout: Layout, data: Observed, values: Array) -> jax.Array:
    """From the program's values, in the order of its sites."""
    sizes, count = dict(layout.sites), len(data.to_standard)
    fixed = count + sizes.get("imputation", 0)
    intercepts = values[fixed + sizes.get("sd", 0) :]
    return jnp.concatenate([data.to_standard @ values[:count], values[count:fixed], intercepts])


def chances(link: str, block: Block, inputs: Inputs, position: jax.Array) -> list[jax.Array]:
    """One equation's probabilities: the reference category's, then each column's."""

    def part(start: int, width: int) -> jax.Array:
        values = position[start : start + block.columns * width]
        return values if block.columns == 1 else values.reshape(block.columns, width)

    linear = part(block.start, block.terms) @ inputs.matrix
    for (start, levels), codes in zip(block.groups, inputs.groups, strict=True):
        linear += _take(part(start, levels), codes)
    if inputs.offset is not None:
        linear += inputs.offset
    if block.columns > 1:
        return list(jax.nn.softmax(jnp.pad(linear, [(1, 0), (0, 0)]), axis=0))
    return _both_sides(link, linear)


def truth_chances(layout: Layout, sample: Sample, position: jax.Array) -> list[jax.Array]:
    """P(true answer | covariates). A validation sample's completions fix the true answer."""
    if sample.outcome is None:
        return [
            jnp.asarray(sample.assumed == k, position.dtype) for k in range(len(layout.reports))
        ]
    return chances(layout.link, layout.outcome, sample.outcome, position)


def report_chances(
    layout: Layout, sample: Sample, position: jax.Array, odds: Array | None = None
) -> list[list[Any]]:
    """P(reported answer | true answer, covariates), by true and then by reported answer."""
    table: list[list[Any]] = []
    for true_answer, (block, inputs) in enumerate(zip(layout.reports, sample.reports, strict=True)):
        if block is None or inputs is None:
            table.append([float(said == true_answer) for said in range(len(layout.reports))])
            continue
        honest, *false = chances(layout.link, block, inputs, position)
        if odds is not None:
            false = [chance * jnp.where(sample.truth < 0, odds, 1) for chance in false]
            total = honest + sum(false)
            honest, false = honest / total, [chance / total for chance in false]
        table.append([*false[:true_answer], honest, *false[true_answer:]])
    return table


def evidence(
    layout: Layout, sample: Sample, position: jax.Array, odds: Array | None = None
) -> list[jax.Array]:
    """For each true answer, its probability together with the answers that were observed."""
    reports = report_chances(layout, sample, position, odds)
    joint = []
    for true_answer, prior in enumerate(truth_chances(layout, sample, position)):
        given: Any = 1.0
        for said, chance in enumerate(reports[true_answer]):
            given = jnp.where(sample.reported == said, chance, given)
        possible = (sample.truth < 0) | (sample.truth == true_answer)
        joint.append(jnp.where(possible, prior * given, 0))
    return joint


def cell_log_densities(sample: Sample, position: jax.Array) -> jax.Array:
    """Each distinct case of the covariates' conditionals: an ordered probit or a Normal."""
    covariates = sample.covariates
    if covariates is None:
        return jnp.zeros(0)
    cells = covariates.cells
    free = position[covariates.threshold_parameters]
    thresholds = covariates.accumulate @ jnp.where(covariates.positive, jnp.exp(free), free)
    thresholds = jnp.concatenate([jnp.array([-_FAR, _FAR]), thresholds])
    linear = jnp.einsum("ctn,ct->cn", cells.predictors, _take(position, cells.slopes))
    lower, upper = _take(thresholds, cells.lower), _take(thresholds, cells.upper)
    (over_lower, under_lower), (over_upper, under_upper) = (
        _both_sides("probit", threshold - linear) for threshold in (lower, upper)
    )
    mass = jnp.where(lower > linear, over_lower - over_upper, under_upper - under_lower)
    if cells.value is None:
        return safe_log(mass).ravel()
    sd = jnp.where(cells.continuous, upper, 1)
    normal = -(((cells.value - lower - linear) / sd) ** 2) / 2 - jnp.log(sd) - _LOG_ROOT_TWO_PI
    return jnp.where(cells.continuous, normal, safe_log(mass)).ravel()


def completion_weights(sample: Sample, cell_logs: jax.Array) -> tuple[ArrayLike, ArrayLike]:
    """Each completion's density relative to its respondent's largest, and the log of that one."""
    covariates = sample.covariates
    if covariates is None:
        return 1.0, 0.0
    cells, completions = covariates.varying
    logs = segment_sum(_take(cell_logs, cells), completions, len(covariates.row))
    logs += covariates.log_weight
    peak = segment_max(jax.lax.stop_gradient(logs), covariates.row, len(sample.weight))
    peak = jnp.where(jnp.isfinite(peak), peak, 0)  # a padded respondent has no completions
    return jnp.exp(logs - _take(peak, covariates.row)), peak


def shared_log_densities(sample: Sample, cell_logs: jax.Array) -> ArrayLike:
    """By respondent, the part of the covariates' log density that all completions share."""
    if sample.covariates is None:
        return 0.0
    cells, rows = sample.covariates.fixed
    return segment_sum(_take(cell_logs, cells), rows, len(sample.weight))


def by_respondent(sample: Sample, values: ArrayLike) -> jax.Array:
    """Add up each respondent's completions."""
    if sample.covariates is None:
        return jnp.asarray(values)
    return segment_sum(values, sample.covariates.row, len(sample.weight))


def by_completion(sample: Sample, values: Array) -> Array:
    return values if sample.covariates is None else _take(values, sample.covariates.row)


def truth_posterior(
    layout: Layout, sample: Sample, position: jax.Array, odds: Array | None = None
) -> list[jax.Array]:
    """P(true answer, completion | all that is known of the respondent)."""
    weights, _ = completion_weights(sample, cell_log_densities(sample, position))
    joint = [part * weights for part in evidence(layout, sample, position, odds)]
    total = by_completion(sample, by_respondent(sample, sum(joint)))
    return [part / jnp.maximum(total, jnp.finfo(total.dtype).tiny ** 0.3) for part in joint]


def expected(layout: Layout, data: Observed, position: jax.Array, values: jax.Array) -> jax.Array:
    """Each survey respondent's expectation of a value given by completion."""
    if data.survey.covariates is None:
        return values
    likely = sum(truth_posterior(layout, data.survey, position, data.odds))
    return by_respondent(data.survey, likely * values)


def area_means(layout: Layout, data: Observed, position: jax.Array) -> jax.Array:
    assert data.survey.area is not None
    assert data.area_turnout is not None
    weight, area, count = data.survey.weight, data.survey.area, len(data.area_turnout)
    voting = expected(layout, data, position, truth_chances(layout, data.survey, position)[1])
    return segment_sum(weight * voting, area, count) / segment_sum(weight, area, count)


def respondent_logs(
    layout: Layout,
    sample: Sample,
    position: jax.Array,
    cell_logs: jax.Array,
    odds: Array | None = None,
) -> jax.Array:
    """Each respondent's unweighted log-likelihood, less ``shared_log_densities``."""
    weights, peak = completion_weights(sample, cell_logs)
    answers = sum(evidence(layout, sample, position, odds))
    return safe_log(by_respondent(sample, weights * answers)) + peak


def answer_table(
    layout: Layout, sample: Sample, position: jax.Array, odds: Array | None = None
) -> tuple[list[list[jax.Array]], jax.Array]:
    """P(true, reported | observed covariates), and the log density of those covariates."""
    cell_logs = cell_log_densities(sample, position)
    weights, peak = completion_weights(sample, cell_logs)
    total = by_respondent(sample, weights * jnp.ones(len(sample.truth)))
    total = jnp.where(total > 0, total, 1)  # a padded respondent has no completions
    truths = truth_chances(layout, sample, position)
    joint = [
        [by_respondent(sample, weights * truth * report) / total for report in reports]
        for truth, reports in zip(
            truths, report_chances(layout, sample, position, odds), strict=True
        )
    ]
    return joint, peak + safe_log(total) + shared_log_densities(sample, cell_logs)


def sample_log_likelihood(
    layout: Layout, sample: Sample, position: jax.Array, odds: Array | None
) -> jax.Array:
    cell_logs = cell_log_densities(sample, position)
    total = sample.weight @ respondent_logs(layout, sample, position, cell_logs, odds)
    if sample.covariates is not None:
        total += sample.covariates.cells.counts.ravel() @ cell_logs
    return jnp.asarray(total)


def area_log_density(layout: Layout, data: Observed, position: jax.Array) -> jax.Array:
    if data.area_turnout is None or data.area_error is None:
        return jnp.zeros((), position.dtype)
    gaps = (area_means(layout, data, position) - data.area_turnout) / data.area_error
    return -jnp.sum(gaps**2 / 2 + jnp.log(data.area_error) + _LOG_ROOT_TWO_PI)


def _both_sides(link: str, linear: jax.Array) -> list[jax.Array]:
    """F(-linear) and F(linear). The smaller keeps its precision, and gives the larger."""
    likely = linear > 0
    distance = jnp.where(likely, linear, -linear)
    tail = normal_tail(distance) if link == "probit" else jax.nn.sigmoid(-distance)
    return [jnp.where(likely, tail, 1 - tail), jnp.where(likely, 1 - tail, tail)]


def _take(values: Array, indices: Array) -> jax.Array:
    return (
        jnp.asarray(values)
        .at[..., indices]
        .get(mode="promise_in_bounds", wrap_negative_indices=False)
    )
