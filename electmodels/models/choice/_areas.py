"""Random intercepts: each party's support varies between areas, about what the terms predict.

The intercepts are no parameters. Where probabilities are wanted, they follow the matrix of
coefficients as further rows, one for each area.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from electmodels._errors import InputError
from electmodels._late import dist, numpyro
from electmodels._types import Array
from electmodels.data._choice_sets import ChoiceSets
from electmodels.models.choice._arrays import Inputs, Voters
from electmodels.models.choice._program import draw_coefficients, draw_votes, logits_of
from electmodels.models.choice._terms import Terms
from electmodels.models.choice._variant import Rows, Variant

SD_SCALE = 1.0


def area_logit(
    inputs: Inputs, prior: str, count: int | None = None, observed: bool = True
) -> jax.Array:
    """The structure says which standard deviation each intercept has, as (sd, area, party)."""
    coefficients, has_sd = draw_coefficients(inputs, prior), inputs.structure
    sds = numpyro.sample("area_sds", dist.HalfNormal(SD_SCALE).expand([len(has_sd)]).to_event(1))
    areas = numpyro.sample("areas", dist.Normal(0, jnp.tensordot(sds, has_sd, 1)).to_event(2))
    voters, votes, weights = inputs.by_voter(count)
    logits = logits_of(coefficients, voters) + areas[voters.traits].sum(axis=1)
    return draw_votes(logits, votes if observed else None, weights)


@dataclass(frozen=True)
class Areas(Variant):
    """``levels`` has the areas of each column."""

    levels: dict[str, pd.Index]

    model: ClassVar = "Vote choice, with random intercepts"
    program: ClassVar = staticmethod(area_logit)

    @classmethod
    def read(cls, columns: tuple[str, ...], choices: ChoiceSets) -> "Areas":
        table = choices.per_voter(columns).astype(object)
        levels = {name: pd.factorize(column, sort=True)[1] for name, column in table.items()}
        for name in (name for name in levels if len(levels[name]) < 2):
            raise InputError(f"(1 | {name}) needs at least two groups, but there is one.")
        return cls(levels)

    @staticmethod
    def chances(coefficients: Array, voters: Voters) -> jax.Array:
        coefficients = jnp.asarray(coefficients)
        first = voters.voter.shape[1] + voters.party.shape[2] + voters.traits.shape[1]
        own = coefficients[first + voters.traits].sum(axis=1)
        return jax.nn.softmax(logits_of(coefficients, voters) + own)

    @property
    def columns(self) -> list[str]:
        return list(self.levels)

    @property
    def index(self) -> pd.MultiIndex:
        pairs = [(name, area) for name, areas in self.levels.items() for area in areas]
        return pd.MultiIndex.from_tuples(pairs, names=["column", "area"])

    def rows(self, terms: Terms, choices: ChoiceSets) -> Rows:
        """Two parties have one contest between them, and so one standard deviation."""
        kind = "specific" if len(choices.alternatives) > 2 else "generic"
        added = {f"sd(1 | {name})": "spread" for name in self.levels}
        return super().rows(terms, choices).with_own(added, kind)

    def units(self, terms: Terms, choices: ChoiceSets, scales: np.ndarray) -> np.ndarray:
        return np.eye(len(self.levels))

    def structure(self, terms: Terms, choices: ChoiceSets) -> np.ndarray:
        parties = len(choices.alternatives)
        column = np.repeat(np.arange(len(self.levels)), list(map(len, self.levels.values())))
        sd_of = (
            column[:, None] * parties + np.arange(parties) if parties > 2 else np.c_[column, column]
        )
        return 1.0 * (np.arange(sd_of.max() + 1)[:, None, None] == sd_of)

    def traits(self, terms: Terms, choices: ChoiceSets) -> np.ndarray:
        return self.codes(choices)[0]

    def codes(self, choices: ChoiceSets) -> tuple[np.ndarray, np.ndarray]:
        """The voters' areas, as (voter, column), with new ones numbered on; and those's columns."""
        table, known = choices.per_voter(self.columns).astype(object), len(self.index)
        codes, new, first = [], list[int](), 0
        for number, (name, seen) in enumerate(self.levels.items()):
            own, areas = pd.factorize(table[name], sort=True)
            places = seen.get_indexer(areas)
            fresh = known + len(new) + np.cumsum(places < 0) - 1
            codes.append(np.where(places < 0, fresh, first + places)[own])
            new, first = new + [number] * np.sum(places < 0), first + len(seen)
        return np.column_stack(codes), np.array(new, int)

    def notes(self) -> list[str]:
        return [
            "Each sd says how much a party's utility differs between areas, beyond what the terms "
            "explain. area_effects() gives each area's own."
        ]
