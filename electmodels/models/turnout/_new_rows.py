"""The outcome equation on other rows than the survey's, for the engine's predictions."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from electmodels.engine._prediction import Chances, Fitted
from electmodels.models.turnout._arrays import Block, Inputs
from electmodels.models.turnout._likelihood import chances
from electmodels.models.turnout._respondents import tidy_label
from electmodels.models.turnout._study import Study


def fitted_rows(study: Study) -> Fitted:
    equation, table = study.outcome, study.survey.table
    variables = list(dict.fromkeys([*equation.covariates, *equation.levels]))
    discrete = [*equation.categorical(table), *equation.levels]
    values = {name: pd.factorize(table[name], sort=True)[1] for name in variables}
    is_whole = table[variables].notna().all(axis=1).to_numpy()
    return Fitted(
        rows=table.loc[is_whole, variables],
        weights=study.survey.weight[is_whole],
        categories={name: list(map(tidy_label, values[name])) for name in discrete},
        areas=[name for name in equation.levels if name not in equation.covariates],
        answers=study.asked.answers,
    )


def row_chances(study: Study, rows: pd.DataFrame, sds: np.ndarray) -> Chances:
    """``sds`` are the model's standard deviations, as (1 or draw, sd)."""
    equation, block, parameters = study.outcome, study.layout.outcome, study.parameters
    coordinates = list(range(block.columns * block.terms))
    groups, codes, new_sd_of = [], [], list[int]()
    is_new = np.zeros(len(rows), bool)
    for (name, seen), (start, count) in zip(equation.levels.items(), block.groups, strict=True):
        own, labels = pd.factorize(rows[name].astype(object), sort=True)
        places = seen.get_indexer(labels)
        groups.append((len(coordinates), len(labels)))
        codes.append(own)
        is_new |= places[own] < 0
        for first in start + count * np.arange(block.columns):
            fresh = len(parameters.start) + len(new_sd_of) + np.cumsum(places < 0) - 1
            coordinates.extend(np.where(places < 0, fresh, first + places))
            new_sd_of += [parameters.sd_of[first - parameters.fixed]] * np.sum(places < 0)
    return Chances(
        _true_chances,
        (equation.link, Block(0, block.columns, block.terms, tuple(groups))),
        equation.inputs(rows)._replace(groups=tuple(codes)),
        np.array(coordinates),
        sds[:, new_sd_of],
        is_new,
    )


def _true_chances(layout: tuple[str, Block], parameters: jax.Array, inputs: Inputs) -> jax.Array:
    by_answer = chances(*layout, inputs, parameters)
    return jnp.stack(by_answer[len(by_answer) == 2 :], axis=-1)
