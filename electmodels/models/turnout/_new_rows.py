"""The outcome equation on the survey's rows or on others, for the engine's predictions."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from electmodels.data._columns import with_columns
from electmodels.engine._averages import Chances
from electmodels.engine._people import People, Rows
from electmodels.engine._prediction import Fitted
from electmodels.models.turnout._arrays import Block, Inputs, Layout, Observed, lengthened, padded
from electmodels.models.turnout._likelihood import chances, expected
from electmodels.models.turnout._study import Study


@dataclass(frozen=True, eq=False, kw_only=True)
class Completed(Rows):
    """The survey's respondents, with an entry for each completion, and their padded arrays."""

    completions: pd.DataFrame
    data: Observed

    def column(self, name: str) -> pd.Series:
        return self.completions[name].reset_index(drop=True)

    def changed(self, name: str, column: pd.Series) -> Self:
        completions = with_columns(self.completions, {name: column.array})
        return dataclasses.replace(self, completions=completions)

    def padded(self) -> tuple[Self, int]:
        return self, len(self.data.survey.weight)

    def complete(self, names: Sequence[str]) -> People:
        return Rows(self.table, self.weights).complete(names)


def fitted_rows(study: Study) -> Fitted:
    equation, survey = study.outcome, study.survey
    roles = {name: equation.design.role(name) for name in equation.covariates}
    roles |= dict.fromkeys(equation.categorical(survey.table), "category")
    roles |= {name: "category" if name in roles else "area" for name in equation.levels}
    people = Completed(
        survey.rows,
        survey.weight,
        survey.drawn,
        study.asked.weights,
        completions=study.completed,
        data=padded(study.data),
    )
    return Fitted(people, roles, study.asked.answers, None)


def chances_of(study: Study, people: People, sds: np.ndarray) -> Chances:
    """``sds`` are the model's standard deviations, as (1 or draw, sd)."""
    if isinstance(people, Completed):
        inputs = lengthened(study.outcome.inputs(people.completions), people.data.survey)
        return Chances(_survey_chances, study.layout, (people.data, inputs))
    assert isinstance(people, Rows)
    return _row_chances(study, people.table, sds)


def _row_chances(study: Study, rows: pd.DataFrame, sds: np.ndarray) -> Chances:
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
    return jnp.stack(shown(chances(*layout, inputs, parameters)), axis=-1)


def _survey_chances(
    layout: Layout, position: jax.Array, arrays: tuple[Observed, Inputs]
) -> jax.Array:
    data, inputs = arrays
    by_answer = shown(chances(layout.link, layout.outcome, inputs, position))
    return jnp.stack([expected(layout, data, position, each) for each in by_answer], axis=-1)


def shown(by_answer: list[jax.Array]) -> list[jax.Array]:
    """Of a binary answer, only the "yes"."""
    return by_answer[1:] if len(by_answer) == 2 else by_answer
