"""Turnout in groups that the outcome equation does not know, from their own answers.

The equation would give every such group the rate of people like them elsewhere. Each respondent's
answer moves the probability that they voted; a group's mean move, divided by how much of a real
difference such answers reveal, is how far the group stands from the equation.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.ops import segment_sum

from electmodels._types import Array
from electmodels.engine._averages import Groups, design_variances, with_answers
from electmodels.engine._people import People
from electmodels.engine._uncertainty import Quantity, Uncertainty
from electmodels.fitting._batching import pad_rows
from electmodels.models.turnout._arrays import Layout, Observed, padded
from electmodels.models.turnout._likelihood import answer_table
from electmodels.models.turnout._study import Study
from electmodels.results._estimate import wald_table


def from_own_answers(
    study: Study, uncertainty: Uncertainty, people: People, groups: Groups, level: float
) -> pd.DataFrame:
    data, survey, count = padded(study.data), study.survey, len(groups.labels)
    index, size = with_answers(groups.labels, study.asked.answers), len(data.survey.weight)
    answers = tuple(pad_rows(codes, size) for codes in (survey.truth, survey.reported))
    arrays = data, answers, pad_rows(groups.codes, size)
    quantity = Quantity(group_shares, study.layout, (count,))
    both = uncertainty.table(quantity, arrays, pd.RangeIndex(2 * len(index)), level)
    shares, variances = both["estimate"].to_numpy().reshape(2, -1)
    if survey.drawn:
        by_row = Quantity(group_shares, study.layout, (count, True))
        gaps = uncertainty.estimate(by_row, arrays).reshape(size, -1)[: len(people)]
        variances = np.maximum(variances, design_variances(people, gaps, groups))
    errors = np.sqrt(both["std_error"].to_numpy()[: len(index)] ** 2 + variances)
    return wald_table(shares.clip(0, 1), errors, index, level).clip(0, 1)


def group_shares(
    layout: Layout,
    position: jax.Array,
    data: Observed,
    answers: tuple[Array, Array],
    group: jax.Array,
    count: int,
    by_row: bool = False,
) -> jax.Array:
    """Each group's shares of the true answers, and their variances from sampling, stacked.

    ``answers`` has each respondent's true and reported answer. With ``by_row`` it gives
    how far each respondent, with their covariates, stands from their group's shares.
    """
    truth, reported = answers
    weight, kinds = data.survey.weight, len(layout.reports)
    table = answer_table(layout, data.survey, position)[0]
    joint = jnp.stack([jnp.stack(row, axis=-1) for row in table], axis=1)  # by true, then said
    prior, same = joint.sum(axis=2), jnp.eye(kinds)
    given_said = joint / jnp.maximum(joint.sum(axis=1, keepdims=True), 1e-300)
    is_known, is_silent = truth >= 0, (truth < 0) & (reported < 0)
    seen = jnp.where(is_known[:, None], same[truth], given_said[np.arange(len(truth)), :, reported])
    moves = jnp.where(is_silent[:, None], 0, seen - prior)[:, 1:]

    # The expected probabilities after the answer, for each true answer.
    revealed = jnp.einsum("nks,nls->nkl", given_said, joint / jnp.maximum(prior, 1e-300)[..., None])
    revealed = jnp.where(is_known[:, None, None], same, revealed) * ~is_silent[:, None, None]
    response = revealed[:, 1:, 1:] - revealed[:, 1:, :1]
    expected = ((revealed - prior[..., None]) * prior[:, None])[:, 1:, 1:]

    def mean(values: Array, power: int = 1) -> jax.Array:
        shares = (weight / segment_sum(weight, group, count)[group]) ** power
        return segment_sum(values * shares.reshape(-1, *[1] * (values.ndim - 1)), group, count)

    # With no answer at all in a group, it keeps the equation's rate and is given no precision.
    inverse = jnp.linalg.inv(mean(response) + 1e-9 * same[1:, 1:])
    gaps = jnp.einsum("gkl,gl->gk", inverse, mean(moves))
    rest = moves - jnp.einsum("nkl,nl->nk", response, gaps[group])
    # A small group's own scatter can be zero by chance, so the model's is the least.
    scatters = (rest[:, :, None] * rest[:, None], expected * ~is_silent[:, None, None])
    to_all = jnp.vstack([-jnp.ones(kinds - 1), same[1:, 1:]])
    through = to_all @ inverse
    variances = [jnp.einsum("gik,gkl,gil->gi", through, mean(s, 2), through) for s in scatters]
    unheard = (mean(1.0 * ~is_silent) == 0)[:, None]
    variance = jnp.where(unheard, 1, jnp.maximum(*variances))
    shown = slice(int(kinds == 2), None)
    if by_row:
        return (jnp.einsum("nik,nk->ni", through[group], rest) + prior - mean(prior)[group])[
            :, shown
        ]
    return jnp.stack([(mean(prior) + gaps @ to_all.T)[:, shown], variance[:, shown]])
