"""What a fitted choice model tells another model that is built on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from electmodels._errors import InputError
from electmodels._types import Tree
from electmodels.data._choice_sets import ChoiceSets
from electmodels.data._formulas import Design


class ChoiceRule(NamedTuple):
    """How a fit turns voters into probabilities.

    Attributes:
        variables: The columns that its formulas read, and ``areas`` those with random intercepts.
        is_plain: Whether it is a plain logit.
        voter_design: The coding of its voter terms.
        covariates: Gives any voters' terms, as (voter, term) and (voter, party, term).
        response: For any voters, gives ``chances(coefficients, own, party_terms, available)`` of
            one voter, the coefficients at the estimate and in each draw, and everyone's ``own``.
    """

    choices: ChoiceSets
    variables: list[str]
    areas: list[str]
    is_plain: bool
    voter_design: Design
    covariates: Callable[[ChoiceSets], tuple[np.ndarray, np.ndarray]]
    response: Callable[[ChoiceSets], tuple[Callable[..., jax.Array], np.ndarray, Tree]]


class ChoiceResult(ABC):
    """A result that has such a rule."""

    @abstractmethod
    def _rule(self) -> ChoiceRule: ...


def rule_of(fit: object) -> ChoiceRule:
    if not isinstance(fit, ChoiceResult):
        raise InputError(f"fit must be a fitted VoteChoice, not {type(fit).__name__}.")
    return fit._rule()
