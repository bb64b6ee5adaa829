"""The plain logit's probabilities, and what a richer logit has to supply in their place.

A richer logit adds rows to the matrix of coefficients, one for each parameter of its own. Fits,
penalties, resamples and scenarios then work on that matrix as they do on the plain one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from electmodels._errors import ElectmodelsWarning
from electmodels._types import Array, Tree
from electmodels.data._choice_sets import ChoiceSets
from electmodels.models.choice._arrays import Voters
from electmodels.models.choice._kernel import Logit
from electmodels.models.choice._program import logits_of, vote_choice
from electmodels.models.choice._terms import Terms

if TYPE_CHECKING:
    from electmodels.engine._problem import Kernel


class Rows(NamedTuple):
    """Of the matrix of coefficients, as in ``Terms``.

    Attributes:
        roles: An "effect" is penalised. An "intercept" is not, and has a wide prior. A "nest" is
            positive, with a prior about one. A row that is "held" stays at zero. A "spread" is
            a site of the program's own.
    """

    names: tuple[str, ...]
    kinds: tuple[str, ...]
    groups: tuple[str, ...]
    roles: tuple[str, ...]

    def of_kind(self, kind: str) -> np.ndarray:
        return np.array(self.kinds) == kind

    def in_role(self, role: str) -> np.ndarray:
        return np.array(self.roles) == role

    def with_own(self, roles: dict[str, str], kind: str = "generic") -> "Rows":
        """With a row for each of these parameters."""
        added = roles, [kind] * len(roles), roles, roles.values()
        return Rows(*((*old, *new) for old, new in zip(self, added, strict=True)))


@dataclass(frozen=True)
class Variant:
    """The plain logit. Methods that take ``coefficients`` or ``positions`` allow leading axes.

    Attributes:
        by_person: Whether the likelihood has a term for each person, and not for each vote.
        is_costly: Whether probabilities take too long to be computed at each of many draws.
    """

    model: ClassVar[str] = "Vote choice"
    by_person: ClassVar[bool] = False
    is_costly: ClassVar[bool] = False
    em_steps: ClassVar[int | None] = None
    program: ClassVar[Callable[..., jax.Array]] = staticmethod(vote_choice)

    @staticmethod
    def chances(coefficients: Array, voters: Voters) -> jax.Array:
        """As (voter, party)."""
        return jax.nn.softmax(logits_of(jnp.asarray(coefficients), voters))

    @property
    def is_plain(self) -> bool:
        return type(self) is Variant

    @property
    def columns(self) -> list[str]:
        """Those that ``traits`` reads, beyond the formulas'."""
        return []

    @property
    def copies(self) -> int:
        """How many times the terms' rows are repeated."""
        return 1

    def rows(self, terms: Terms, choices: ChoiceSets) -> Rows:
        roles = "intercept", *["effect"] * (len(terms.names) - 1)
        return Rows(terms.names, terms.kinds, terms.groups, roles)

    def units(self, terms: Terms, choices: ChoiceSets, scales: np.ndarray) -> np.ndarray:
        """The matrix that turns the position of the added rows into their parameters."""
        return np.zeros((0, 0))

    def structure(self, terms: Terms, choices: ChoiceSets) -> Tree:
        """What the program and ``chances`` need, beyond the terms' values."""
        return None

    def traits(self, terms: Terms, choices: ChoiceSets) -> np.ndarray:
        """What they need of each voter, as (voter, trait)."""
        return np.zeros((len(choices), 0))

    def kernel(self, is_direct: bool) -> "Kernel | None":
        return Logit(is_direct) if self.is_plain else None

    def starts(self, plain: np.ndarray, terms: Terms, choices: ChoiceSets) -> np.ndarray:
        """Coefficients to search from, given the plain logit's."""
        return plain[None]

    def canonical(self, coefficients: np.ndarray) -> np.ndarray:
        """With the signs that the likelihood ignores made positive."""
        return coefficients

    def ordered(
        self, coefficients: np.ndarray, voters: Voters, like: np.ndarray | None
    ) -> np.ndarray:
        """With whatever can swap places in a stable order, or in that of ``like``."""
        return self.canonical(coefficients)

    def typical(self, coefficients: np.ndarray, voters: Voters) -> np.ndarray:
        """The rows of the terms, for a reader."""
        return coefficients[: self.copies * (voters.voter.shape[1] + voters.party.shape[2])]

    def doubts(self, params: pd.Series, errors: pd.Series) -> list[ElectmodelsWarning]:
        return []

    def notes(self) -> list[str]:
        """How to read the added parameters."""
        return []
