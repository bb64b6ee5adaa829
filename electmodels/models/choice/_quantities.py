"""Any voters' probabilities from one vector, for the engine's predictions.

The vector has the parameters in standardised units, and then any areas' intercepts.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._types import Array, Tree
from electmodels.data._choice_sets import ChoiceSets
from electmodels.engine import _people as engine
from electmodels.engine._averages import Chances
from electmodels.engine._prediction import Fitted
from electmodels.models.choice._areas import Areas
from electmodels.models.choice._arrays import Voters
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._variant import Variant


def fitted_voters(problem: Problem) -> Fitted:
    terms, choices = problem.terms, problem.choices
    party = choices.layout.get("alternative", "alternative")
    roles = dict.fromkeys(problem.variant.columns, "area")
    roles = {name: terms.role(name) for name in terms.variables if name != party} | {
        name: "category" if name in terms.variables else role for name, role in roles.items()
    }
    return Fitted(engine.Voters(choices), roles, problem.parties.rename("party"), choices.chosen)


def vector_scales(problem: Problem, size: int) -> np.ndarray:
    """What the parameters, and the intercepts that make up ``size``, are multiplied by."""
    own = problem.scales[np.nonzero(problem.free)[0]]
    return np.pad(own, (0, size - len(own)), constant_values=1)


def chances_of(problem: Problem, choices: ChoiceSets, coefficients: np.ndarray) -> Chances:
    """``coefficients`` give the areas' standard deviations, as (1 or draw, row, party)."""
    size, parties, variant = len(problem.labels), len(problem.parties), problem.variant
    places = problem.from_params(1 + np.arange(size)).astype(int)
    about_areas: Tree = ()
    if isinstance(variant, Areas):
        codes, new = variant.codes(choices)
        added = (len(variant.index) + len(new)) * parties
        places = np.vstack([places, 1 + size + np.arange(added).reshape(-1, parties)])
        sds = coefficients[:, len(problem.terms.names) + new].reshape(len(coefficients), -1)
        size += added
        about_areas = np.arange(size), sds, (codes >= len(variant.index)).any(axis=1)
    inputs = places, vector_scales(problem, size), problem.voters(choices)
    return Chances(_vote_chances, cast(Hashable, type(variant)), inputs, *about_areas)


def _vote_chances(
    variant: type[Variant], vector: jax.Array, inputs: tuple[Array, Array, Voters]
) -> jax.Array:
    places, scales, voters = inputs
    return variant.chances(jnp.pad(vector / scales, (1, 0))[places], voters)


@dataclass(frozen=True)
class OneVoter:
    """The probabilities of one voter, for a model that is built on a result."""

    variant: type[Variant]

    def __call__(
        self,
        structure: Tree,
        coefficients: Array,
        own: tuple[Array, Array],
        party: Array,
        available: Array,
    ) -> jax.Array:
        voters = Voters(own[0][None], party[None], available[None], own[1][None], structure)
        return self.variant.chances(coefficients, voters)[0]
