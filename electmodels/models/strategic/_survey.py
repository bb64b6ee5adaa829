"""From choice data and formulas to checked arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from electmodels._errors import InputError, listing
from electmodels._runtime import float64
from electmodels._types import Priors
from electmodels.data._choice_sets import ChoiceSets
from electmodels.data._choices import Choices, sets_of
from electmodels.data._collinearity import dependent_columns, inflation, require_full_rank
from electmodels.data._columns import numeric_column
from electmodels.data._designs import SurveyDesign
from electmodels.data._formulas import Design, build_design, formula_columns
from electmodels.data._labels import Captions
from electmodels.engine._problem import Problem
from electmodels.models.strategic._arrays import Electorate
from electmodels.models.strategic._contention import check_shares, race_measures
from electmodels.models.strategic._problem import PriorScales, problem_of

SINCERE = "sincere"


@dataclass(frozen=True)
class Race:
    """How the viable parties follow from a column of vote shares, as in ``contention``."""

    shares: str
    district: str | None
    seats: int
    threshold: float | None = None

    def measured(self, choices: ChoiceSets) -> tuple[ChoiceSets, dict[str, np.ndarray]]:
        """The voters whose district has vote shares, and the measures of ``contention`` by row."""
        shares, district = self.shares, self.district
        if district is not None:
            choices = without_gaps(choices, [district])
        has_share = choices.spread(choices.per_row(shares)[shares].notna().to_numpy(), False)
        choices = choices.without(np.where(has_share.any(axis=1), "", f"a missing {shares}"))

        codes, labels = choices.voter_codes, choices.voters
        if district is not None:
            by_voter, labels = pd.factorize(choices.per_voter(district)[district])
            codes = by_voter[codes]
        rows = codes, choices.alternative_codes, numeric_column(choices.per_row(shares), shares)
        check_shares(*rows, labels, shares)
        return choices, race_measures(*rows, self.seats, self.threshold)

    def applied(self, choices: ChoiceSets) -> ChoiceSets:
        """With ``viable``, and those other measures that the user's table does not have already."""
        choices, measures = self.measured(choices)
        present = {*choices.by_row, *choices.by_voter} - {"viable"}
        return choices.assign(
            {name: rows for name, rows in measures.items() if name not in present}
        )


@dataclass(frozen=True, eq=False)
class Survey:
    """An ``Electorate`` with the labels of its axes. ``modes`` leaves out the sincere one.

    Attributes:
        choices: The voters with the ``columns`` that the model reads, for predictions.
    """

    electorate: Electorate
    voters: pd.Index
    parties: pd.Index
    modes: tuple[str, ...]
    preference_terms: tuple[str, ...]
    mode_terms: tuple[str, ...]
    designs: dict[str, Design] = field(default_factory=dict)
    prior_scales: tuple[float, float] = tuple(PriorScales())  # type: ignore[assignment]
    drawn: SurveyDesign | None = None
    choices: ChoiceSets | None = None
    race: Race | None = None

    @property
    def columns(self) -> list[str]:
        read = [name for each in self.designs.values() for name in formula_columns(each.formula)]
        return list(dict.fromkeys([*read, *self.modes]))

    def problem(self, priors: Priors = None) -> Problem:
        scales = PriorScales(*self.prior_scales)
        problem = problem_of(
            self.electorate, self.names, scales, inflation=self.inflation, priors=priors
        )
        return replace(problem, designs=(self.drawn,) if self.drawn else ())

    @property
    def captions(self) -> Captions:
        captions = Captions()
        for kind, design in self.designs.items():
            prefix, own = "mode " * (kind == "mode"), design.captions
            captions |= Captions(own.variables, {prefix + f: r for f, r in own.references.items()})
        return captions

    @property
    def inflation(self) -> np.ndarray:
        """Each parameter's, as ``_collinearity.inflation`` has it."""
        electorate, factors = self.electorate, []
        step = 1 + len(self.voters) // 5000
        if not self.designs:  # saved by the first release
            return np.ones(electorate.size)
        for kind, terms, values, times in (
            ("preference", self.preference_terms, electorate.attributes[:, 0], 1),
            ("mode", self.mode_terms, electorate.traits, len(self.modes)),
        ):
            if terms:
                design = self.designs[kind]
                kept = [design.columns.index(term) for term in terms if term]
                related = np.pad(design.relatives()[np.ix_(kept, kept)], (0, terms.count("")))
                factors += list(inflation(np.transpose(values[:, ::step]), related)) * times
        return np.array(factors)

    @property
    def names(self) -> list[str]:
        """The parameters' names."""
        prefixes = [f"{mode} mode" for mode in self.modes] if len(self.modes) > 1 else ["mode"]
        of_modes = [f"{prefix} {term}" for prefix in prefixes for term in self.mode_terms]
        return [*self.preference_terms, *of_modes]

    @property
    def mode_labels(self) -> list[str]:
        """Every mode's name in tables."""
        return [SINCERE, *(self.modes if len(self.modes) > 1 else ["strategic"])]

    def sincere_only(self) -> "Survey":
        """The plain conditional logit."""
        full = self.electorate
        electorate = replace(full, considered=full.considered[:1], traits=full.traits[:0])
        return replace(self, electorate=electorate, modes=(), mode_terms=())


def checked_sets(choices: Choices) -> ChoiceSets:
    sets = sets_of(choices)
    if sets.chosen is None:
        raise InputError("These Choices have no votes. Name the column that holds them.")
    return sets


def without_gaps(choices: ChoiceSets, columns: Sequence[str]) -> ChoiceSets:
    for name in columns:
        gaps = choices.spread(choices.per_row(name)[name].isna().to_numpy(), False)
        choices = choices.without(np.where(gaps.any(axis=1), f"a missing {name}", ""))
    return choices


def flags(table: pd.DataFrame, name: str) -> np.ndarray:
    values = numeric_column(table, name)
    if not np.isin(values, (0, 1)).all():
        others = listing(np.unique(values[~np.isin(values, (0, 1))]), most=3)
        raise InputError(f"Column {name!r} must hold 0 or 1, or true or false, but has {others}.")
    return values == 1


@float64
def build_survey(
    choices: ChoiceSets,
    preference: str,
    sets: Sequence[str],
    mode: str | None,
    like: Survey | None = None,
) -> Survey:
    """``sets`` has the column of each further mode's parties; with none, ``mode`` is None.

    A group's formulas are coded ``like`` the whole survey's.
    """
    considered = consideration_sets(choices, sets)
    require_viable(considered, sets, choices.voters)
    _check_sets_differ(considered, sets)
    known, designs, traits = like.designs if like else {}, {}, np.zeros((0, len(choices)))
    designs["preference"], preference_terms, attributes = _attributes(
        choices, preference, known.get("preference")
    )
    if mode is not None:
        designs["mode"], traits = _traits(choices, mode, known.get("mode"))
    survey = Survey(
        electorate=Electorate(
            attributes=attributes,
            considered=np.ascontiguousarray(considered),
            traits=traits,
            vote=np.asarray(choices.chosen, np.int32),
            weights=choices.weights / choices.weights.mean(),
        ),
        voters=choices.voters,
        parties=choices.alternatives,
        modes=tuple(sets),
        preference_terms=preference_terms,
        mode_terms=() if mode is None else designs["mode"].columns,
        designs=designs,
        drawn=choices.design,
    )
    names = pd.Index(survey.names)
    if names.has_duplicates:
        raise InputError(f"Two parameters are named {names[names.duplicated()][0]!r}. Rename one.")
    return survey


def consideration_sets(choices: ChoiceSets, modes: Sequence[str]) -> np.ndarray:
    """As (mode, party, voter), with the choice sets first."""
    further = (choices.spread(flags(choices.per_row(name), name), False).T for name in modes)
    return np.stack([choices.available.T, *further])


def require_viable(considered: np.ndarray, modes: Sequence[str], voters: pd.Index) -> None:
    for position, name in enumerate(modes, start=1):
        empty = ~considered[position].any(axis=0)
        if empty.any():
            raise InputError(
                f"No party in the choice set is viable, by {name!r}, for voter "
                f"{listing(voters[empty])}. Correct those rows or leave the voters out."
            )


def _check_sets_differ(considered: np.ndarray, modes: Sequence[str]) -> None:
    for position, name in enumerate(modes, start=1):
        for earlier in range(position):
            if np.array_equal(considered[position], considered[earlier]):
                cause = (
                    f"{modes[earlier - 1]!r} and {name!r} mark the same parties for every voter"
                    if earlier
                    else f"by {name!r}, every party is viable for every voter"
                )
                raise InputError(
                    f"The strategic share is not identified: {cause}, so two modes give the same "
                    "votes."
                )


def _attributes(
    choices: ChoiceSets, formula: str, like: Design | None
) -> tuple[Design, tuple[str, ...], np.ndarray]:
    """The preference terms. A categorical term loses the columns that only a reference needs."""
    rows = choices.named_rows(formula_columns(formula))
    design, matrix = build_design(formula, rows, intercept=False, like=like)
    first_rows = np.searchsorted(choices.voter_codes, np.arange(len(choices)))
    gaps = matrix - matrix[first_rows][choices.voter_codes]

    # The last column to be met is dropped, so reversing a term makes its first the reference.
    order = sorted(
        range(len(design.terms)), key=lambda c: (design.terms.index(design.terms[c]), -c)
    )
    dependent = dependent_columns(gaps[:, order])
    kept = sorted(column for position, column in enumerate(order) if position not in dependent)
    for position, causes in dependent.items():
        term = design.terms[order[position]]
        if all(design.terms[column] != term for column in kept):
            others = dict.fromkeys(design.terms[order[cause]] for cause in causes)
            raise InputError(
                f"The preference term {term!r} is determined by {listing(others)}. Remove it."
                if others
                else f"The preference term {term!r} is the same for all of a voter's parties, so "
                "it cannot affect the choice. Remove it, or interact it with the party."
            )
    attributes = np.zeros((len(kept), len(choices.alternatives), len(choices)))
    attributes[:, choices.alternative_codes, choices.voter_codes] = matrix[:, kept].T
    return design, tuple(design.columns[column] for column in kept), attributes


def _traits(choices: ChoiceSets, formula: str, like: Design | None) -> tuple[Design, np.ndarray]:
    rows = choices.per_voter(formula_columns(formula)).set_axis(choices.voters)
    design, matrix = build_design(formula, rows, like=like)
    if not design.columns:
        raise InputError('The mode formula has no term. Use "1" for a constant probability.')
    require_full_rank(matrix, design.columns, "mode formula")
    return design, np.ascontiguousarray(matrix.T)
