"""The three formulas of a vote-choice model, as named columns."""

import functools
import operator
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd

from electmodels._errors import InputError, listing, unknown
from electmodels.data._choice_sets import ChoiceSets
from electmodels.data._columns import label_key
from electmodels.data._formulas import INTERCEPT, ROLES, Design, build_design, formula_columns
from electmodels.data._labels import Captions

_MAX_COEFFICIENTS = 5000


class Covariates(NamedTuple):
    """The terms' values."""

    voter: Annotated[np.ndarray, "voter voter_term"]
    party: Annotated[np.ndarray, "voter party party_term"]


@dataclass(frozen=True)
class Terms:
    """The rows of the coefficient matrix: the intercept, voter terms, specific and generic terms.

    Attributes:
        designs: Each formula's coding, by kind.
        names: The rows' names.
        kinds: Each row's kind: "voter", "specific" or "generic".
        groups: The formula term of each row, which the dummies of one variable share.
    """

    designs: dict[str, Design]
    names: tuple[str, ...]
    kinds: tuple[str, ...]
    groups: tuple[str, ...]

    @classmethod
    def learn(cls, choices: ChoiceSets, formulas: dict[str, str]) -> "Terms":
        design, _ = build_design(formulas["voter"], _voter_table(choices, formulas["voter"]))
        designs = {"voter": design}
        rows = {INTERCEPT: ("voter", INTERCEPT)}
        rows |= {name: ("voter", t) for name, t in zip(design.columns, design.terms, strict=True)}
        for kind in ("specific", "generic"):
            if kind not in formulas:
                continue
            table = choices.named_rows(formula_columns(formulas[kind]))
            design, matrix = build_design(formulas[kind], table, intercept=False)
            designs[kind] = design
            # `taxes * age` brings in `age`, whose effect can only be a voter term.
            of_voter = ~varies_by_party(matrix, choices) & (np.ptp(matrix, axis=0) > 0)
            for name, term, moved in zip(design.columns, design.terms, of_voter, strict=True):
                if rows.setdefault(name, ("voter" if moved else kind, term))[0] not in (
                    kind,
                    "voter",
                ):
                    raise InputError(f"{name!r} is both specific and generic. Keep one of them.")
        if len(rows) * len(choices.alternatives) > _MAX_COEFFICIENTS:
            raise InputError(
                f"{len(rows):,} terms for {len(choices.alternatives):,} parties are more than the "
                f"{_MAX_COEFFICIENTS:,} coefficients allowed. Is an id being read as a category?"
            )
        if formula := formulas.get("membership"):
            designs["membership"], _ = build_design(formula, _voter_table(choices, formula))
            if INTERCEPT not in designs["membership"].columns:
                raise InputError("The membership formula needs its intercept. Remove the '0 +'.")
        names = sorted(rows, key=lambda name: ("voter", "specific", "generic").index(rows[name][0]))
        kinds, groups = zip(*(rows[name] for name in names), strict=True)
        return cls(designs, tuple(names), kinds, groups)

    @property
    def formulas(self) -> list[str]:
        return [design.formula for design in self.designs.values()]

    @property
    def variables(self) -> list[str]:
        """The columns that the formulas read."""
        return list({name: 0 for formula in self.formulas for name in formula_columns(formula)})

    @property
    def has_intercept(self) -> bool:
        return INTERCEPT in self.designs["voter"].columns

    @property
    def captions(self) -> Captions:
        return functools.reduce(operator.or_, (design.captions for design in self.designs.values()))

    def role(self, variable: str) -> str:
        """As in ``Design.role``."""
        return min((design.role(variable) for design in self.designs.values()), key=ROLES.index)

    def relatives(self) -> np.ndarray:
        """Which pairs of rows are made from a common variable."""
        related = np.eye(len(self.names), dtype=bool)
        for design in self._of_utilities.values():
            rows = [self.names.index(name) for name in design.columns]
            related[np.ix_(rows, rows)] |= design.relatives()
        return related

    def of_kind(self, kind: str) -> np.ndarray:
        return np.array(self.kinds) == kind

    def covariates(self, choices: ChoiceSets) -> Covariates:
        count = self.kinds.count("voter")
        voter = np.zeros((len(choices), count))
        party = np.zeros((len(choices.voter_codes), len(self.names) - count))
        for kind, design in self._of_utilities.items():
            rows = np.array([self.names.index(name) for name in design.columns], int)
            if kind == "voter":
                voter[:, rows] = self.voter_matrix(kind, choices)
                continue
            matrix = design.matrix(choices.named_rows(formula_columns(design.formula)))
            moved = rows < count
            varying = varies_by_party(matrix[:, moved], choices)
            if varying.any():
                names = listing(self.names[row] for row in rows[moved][varying])
                raise InputError(f"{names} must not differ by party, as it did not in the fit.")
            voter[np.ix_(choices.voter_codes, rows[moved])] = matrix[:, moved]
            party[:, rows[~moved] - count] = matrix[:, ~moved]
        return Covariates(voter, choices.spread(party))

    def voter_matrix(self, kind: str, choices: ChoiceSets) -> np.ndarray:
        design = self.designs[kind]
        return design.matrix(_voter_table(choices, design.formula))

    @property
    def _of_utilities(self) -> dict[str, Design]:
        return {kind: design for kind, design in self.designs.items() if kind != "membership"}


def party_position(parties: pd.Index, party: Hashable) -> int:
    for position, known in enumerate(parties):
        if label_key(known) == label_key(party):
            return position
    raise unknown("party", party, parties)


def _voter_table(choices: ChoiceSets, formula: str) -> pd.DataFrame:
    columns = formula_columns(formula)
    try:
        return choices.per_voter(columns).set_axis(choices.voters)
    except InputError as error:
        choices.split(columns)  # an unknown column needs no such advice
        raise InputError(f"{error} What differs by party is 'specific' or 'generic'.") from None


def varies_by_party(matrix: np.ndarray, choices: ChoiceSets) -> np.ndarray:
    same_voter = np.diff(choices.voter_codes) == 0
    return ((matrix[1:] != matrix[:-1]) & same_voter[:, None]).any(axis=0)
