"""The nested logit: parties of one bloc share part of their error, so they lose to each other."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from electmodels._errors import BoundaryWarning, ElectmodelsWarning, InputError, listing
from electmodels._types import Array
from electmodels.data._choice_sets import ChoiceSets
from electmodels.data._columns import as_names
from electmodels.models.choice._arrays import Inputs, Voters
from electmodels.models.choice._program import draw_coefficients, draw_votes, logits_of
from electmodels.models.choice._terms import Terms, party_position
from electmodels.models.choice._variant import Rows, Variant

_UNIT = 0.25  # of lambda, in a position
_LEAST = 0.02  # below it, the votes within a nest are all but certain
_ABSENT = -1e9


def nested_logit(
    inputs: Inputs, prior: str, count: int | None = None, observed: bool = True
) -> jax.Array:
    coefficients = draw_coefficients(inputs, prior)
    voters, votes, weights = inputs.by_voter(count)
    return draw_votes(log_chances(coefficients, voters), votes if observed else None, weights)


def log_chances(coefficients: jax.Array, voters: Voters) -> jax.Array:
    """The structure says which parties each nest has, as (nest, party)."""
    members, available = voters.structure, voters.available
    own = coefficients[len(coefficients) - len(members) :, 0]
    lambdas = jnp.where(members.any(axis=0), own @ members, 1)  # by party
    scaled = jnp.where(available, logits_of(coefficients, voters, absent=0) / lambdas, _ABSENT)
    inclusive = jax.nn.logsumexp(jnp.where(members, scaled[:, None], _ABSENT), axis=2)
    # A party in no nest is a nest of its own.
    inclusive = jnp.where(members.any(axis=0), inclusive @ members, scaled)
    return jax.nn.log_softmax(jnp.where(available, scaled + (lambdas - 1) * inclusive, _ABSENT))


@dataclass(frozen=True)
class Nests(Variant):
    """``parties`` lists those of each nest."""

    parties: dict[str, list[Hashable]]

    model: ClassVar = "Vote choice, nested logit"
    program: ClassVar = staticmethod(nested_logit)

    @classmethod
    def read(cls, nests: Mapping[str, Any], parties: pd.Index) -> "Nests":
        if not isinstance(nests, Mapping) or not nests:
            raise InputError(
                f"nests must be a dict such as {{'left': ['SPD', 'Greens']}}, not {nests!r:.60}."
            )
        found = {
            str(name): list(parties[[party_position(parties, party) for party in as_names(own)]])
            for name, own in nests.items()
        }
        listed = pd.Index([party for own in found.values() for party in own])
        if listed.has_duplicates:
            raise InputError(f"{listing(listed[listed.duplicated()])} is in more than one nest.")
        if len(parties) in map(len, found.values()):
            raise InputError("A nest of all the parties is the plain logit. Leave some out of it.")
        if max(map(len, found.values())) < 2:
            raise InputError("A nest needs at least two parties.")
        return cls(found)

    @staticmethod
    def chances(coefficients: Array, voters: Voters) -> jax.Array:
        return jnp.exp(log_chances(jnp.asarray(coefficients), voters))

    def rows(self, terms: Terms, choices: ChoiceSets) -> Rows:
        added = {f"nest[{name}]": "nest" for name in self._members(choices)}
        return super().rows(terms, choices).with_own(added)

    def units(self, terms: Terms, choices: ChoiceSets, scales: np.ndarray) -> np.ndarray:
        return _UNIT * np.eye(len(self._members(choices)))

    def structure(self, terms: Terms, choices: ChoiceSets) -> np.ndarray:
        members = list(self._members(choices).values())
        return np.array(members, bool).reshape(-1, len(choices.alternatives))

    def starts(self, plain: np.ndarray, terms: Terms, choices: ChoiceSets) -> np.ndarray:
        return np.pad(plain, [(0, len(self._members(choices))), (0, 0)], constant_values=1)[None]

    def doubts(self, params: pd.Series, errors: pd.Series) -> list[ElectmodelsWarning]:
        lambdas = params.filter([f"nest[{name}]" for name in self.parties])
        return [
            BoundaryWarning(
                f"{name} is {value:.3g}, "
                + (
                    "above 1: these parties are no closer substitutes than any others"
                    if value > 1
                    else "not clearly above 0"
                )
                + ". Outside (0, 1] the model is not one of voters who pick the party that they "
                "like best, and its scenarios can mislead. Drop the nest, or try another."
            )
            for name, value in lambdas.items()
            if not _LEAST < value <= 1
        ]

    def notes(self) -> list[str]:
        return [
            "A nest's parameter is 1 where its parties are no more alike than any others, and "
            "nearer 0 the more they compete for the same voters. Its stars are for a gap from 1."
        ]

    def _members(self, choices: ChoiceSets) -> dict[str, np.ndarray]:
        """A nest of one party has no parameter, and a group of voters may lack some parties."""
        found = {name: choices.alternatives.isin(own) for name, own in self.parties.items()}
        return {name: members for name, members in found.items() if members.sum() > 1}
