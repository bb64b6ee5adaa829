"""What every vote-choice result can answer, from its estimate and draws of the coefficients."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_count, check_level, check_option, warn
from electmodels._runtime import float64
from electmodels.data._choices import Choices
from electmodels.data._columns import as_names, dropped_warnings
from electmodels.data._formulas import Design
from electmodels.data._labels import Captions
from electmodels.models.choice import _scenarios
from electmodels.models.choice._classes import Classes, class_chances, class_shares
from electmodels.models.choice._mixed import Mixed
from electmodels.models.choice._people import person_codes
from electmodels.models.choice._priors import layout_of
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._terms import party_position, varies_by_party
from electmodels.results._estimate import draws_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DRAWS = 1000


class Quantities(ABC):
    """Intervals come from the estimates' Normal distribution, the bootstrap or the posterior.

    A penalised fit has none until it is bootstrapped, and its tables hold only the estimates.
    """

    _problem: Problem

    @abstractmethod
    def _estimate(self) -> np.ndarray:
        """The coefficients, as terms by parties."""

    @abstractmethod
    def _uncertainty(self, seed: int) -> np.ndarray:
        """Draws of the coefficients; there may be none."""

    def _table(self, values: np.ndarray, index: pd.Index, level: float) -> pd.DataFrame:
        """From a quantity at the estimate, in the first row, and at the draws."""
        if len(values) == 1:
            return pd.DataFrame({"estimate": values.ravel()}, index)
        return draws_table(values[1:], index, level, estimate=values[0])

    def _predictors(self) -> np.ndarray:
        """The coefficients over which predictions are averaged."""
        return self._estimate()[None]

    @property
    def coefficients(self) -> pd.DataFrame:
        """Terms by parties, on the data's scale. A generic term is the same for every party.

        A random coefficient shows its mean, and each latent class has rows of its own.
        """
        problem = self._problem
        if problem.variant.is_plain:
            return problem.frame(self._estimate())
        return problem.frame(
            problem.variant.typical(self._estimate(), problem.voters(problem.choices))
        )

    @property
    def issues(self) -> tuple[str, ...]:
        """The names of the specific and generic terms."""
        terms = self._problem.terms
        return terms.names[terms.kinds.count("voter") :]

    @float64
    def predict(self, data: pd.DataFrame | Choices | None = None) -> pd.DataFrame:
        """Each voter's probability of choosing each party.

        Args:
            data: New voters, as ``Choices`` or as a table laid out like the fitted one, with no
                need of votes. By default, the fitted voters.
        """
        choices = self._voters(data, weighted=False)
        voters, chances = self._problem.voters(choices), self._problem.variant.chances
        found = _scenarios.mean_chances(chances, self._predictors(), voters)
        return pd.DataFrame(np.array(found), choices.voters, choices.alternatives)

    @float64
    def vote_shares(
        self,
        data: pd.DataFrame | Choices | None = None,
        *,
        values: Mapping[str, Any] | None = None,
        shifts: Mapping[str, Any] | None = None,
        without: Hashable | Sequence[Hashable] | None = None,
        level: float = 0.95,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Each party's expected share of these voters, as things are or under a scenario.

        A scenario adds the columns ``change``, ``change_lower`` and ``change_upper``.

        Args:
            data: The voters, as in ``predict``.
            values: Variables to set, for all parties or for some: ``{"union": 1}``, or
                ``{"taxes": {"SPD": 0}}``.
            shifts: Amounts to add to variables, given likewise.
            without: Parties that withdraw.
            level: The intervals' coverage.
            seed: For the draws behind the intervals.
        """
        draws, choices, terms = (
            self._draws_for(level, seed),
            self._voters(data),
            self._problem.terms,
        )
        weights = choices._weights / choices._weights.sum()
        scenario = _scenarios.changed(terms, choices, values, shifts, without)
        after = _scenarios.shares(self._problem, scenario, weights, draws)
        table = self._table(after, choices.alternatives, level)
        if scenario is choices:
            return table
        before = _scenarios.shares(self._problem, choices, weights, draws)
        change = self._table(after - before, choices.alternatives, level)
        names = {"estimate": "change", "lower": "change_lower", "upper": "change_upper"}
        return table.join(change.filter(names).rename(columns=names))

    @float64
    def marginal_effects(
        self, variables: str | Sequence[str] | None = None, *, level: float = 0.95, seed: int = 0
    ) -> pd.DataFrame:
        """The average effect of each variable on each party's probability, through all its terms.

        The ``change`` column says what is varied: the slope for a number, and the move from the
        first value for a dummy or a category. A variable that differs by party is changed for one
        party at a time, and the row gives the effect on that party.
        """
        draws, choices, terms = (
            self._draws_for(level, seed),
            self._problem.choices,
            self._problem.terms,
        )
        if variables is None:
            party_column = choices._layout.get("alternative", "alternative")
            variables = [name for name in terms.variables if name != party_column]
        tables = {}
        for name in as_names(variables):
            check_option("variable of this model", name, terms.variables)
            column = choices._per_row(name)[name]
            own = varies_by_party(pd.factorize(column)[0][:, None], choices)[0]
            for contrast in _scenarios.contrasts(terms, column):
                effects = _scenarios.average_effect(
                    self._problem, choices, name, contrast, draws, own
                )
                table = self._table(effects, choices.alternatives, level)
                tables[contrast.label] = table.assign(change=contrast.change)
        if not tables:
            raise InputError("There is no variable that varies, so there is no marginal effect.")
        return pd.concat(tables, names=["variable", "party"])

    def odds_ratios(self, reference: Hashable | None = None, level: float = 0.95) -> pd.DataFrame:
        """The factor by which one unit of a term multiplies the odds of a party.

        For a voter term these are the odds against ``reference`` (by default the model's
        reference, or the first party). For a party's own value of a specific or generic term,
        they are the odds against any other party.
        """
        check_level(level)
        problem, terms = self._problem, self._problem.terms
        if not problem.variant.is_plain:
            raise InputError(
                "Only in the plain logit does a term have one odds ratio. Use marginal_effects()."
            )
        if reference is None:
            reference = problem.parties[0] if problem.reference is None else problem.reference
        base, count = party_position(problem.parties, reference), len(problem.parties)
        of_voter = terms.of_kind("voter")
        shown = ~of_voter[:, None] | (np.arange(count) != base)
        shown[0] = False
        unit = problem.from_params(np.eye(len(problem.labels)))
        contrasts = (unit - of_voter[:, None] * unit[..., [base]])[:, shown].T
        rows, parties = np.nonzero(shown)
        index = [np.array(terms.names)[rows], problem.parties[parties]]
        table = self._contrasts(
            contrasts, pd.MultiIndex.from_arrays(index, names=["term", "party"]), level
        )
        against = np.where(of_voter[rows], str(problem.parties[base]), "any other")
        with np.errstate(over="ignore"):
            return np.exp(table.drop(columns="std_error", errors="ignore")).assign(against=against)

    def tastes(self, *, level: float = 0.95, seed: int = 0) -> pd.DataFrame:
        """How a mixed logit's random coefficients vary between people, with intervals.

        Each has its ``sd``, and where they apply its mean, its median, the share of people for whom
        it is positive, and its correlations. Those of log-normal ones are of their logarithms.
        """
        problem = self._problem
        if not isinstance(problem.variant, Mixed):
            raise InputError("tastes() is for a model with random= coefficients.")
        found = problem.variant.spreads(
            self._draws_for(level, seed), problem.terms, problem.choices
        )
        index = pd.MultiIndex.from_tuples(found, names=["term", "measure"])
        return self._table(np.column_stack(list(found.values())), index, level)

    def class_shares(self, *, level: float = 0.95, seed: int = 0) -> pd.DataFrame:
        """The share of people in each latent class, with its interval."""
        problem, labels = self._problem, self._class_labels()
        codes, voters = (
            person_codes(problem.choices, problem.panel)[0],
            problem.voters(problem.choices),
        )
        weights = problem.weights / np.bincount(codes)[codes]
        draws = self._draws_for(level, seed)
        return self._table(
            np.array([class_shares(at, voters, weights) for at in draws]), labels, level
        )

    @float64
    def class_probabilities(self) -> pd.DataFrame:
        """Each person's probability of each latent class, given their traits and their choices."""
        problem, labels = self._problem, self._class_labels()
        inputs, people = (
            problem.inputs(layout_of(problem)),
            person_codes(problem.choices, problem.panel)[1],
        )
        total = sum(np.asarray(class_chances(at, inputs)) for at in self._predictors())
        return pd.DataFrame(total[: len(people)] / len(self._predictors()), people, labels)

    def _class_labels(self) -> pd.Index:
        if not isinstance(self._problem.variant, Classes):
            raise InputError("That is for a model with classes= of two or more.")
        return pd.Index(self._problem.variant.labels, name="class")

    def plot_stars(self, terms: str | Sequence[str] | None = None) -> "Figure":
        """Effect stars: a ray of length exp(coefficient) for each party, against a circle at one.

        By default they show the terms that are not zero for every party, at most 24 of them.
        """
        from electmodels.models.choice import _plots

        return _plots.effect_stars(self.coefficients, self._star_notes(), terms, self._captions())

    def _captions(self) -> Captions:
        return self._problem.terms.captions

    def _party_columns(self) -> pd.Index:
        return self._problem.parties

    def _voter_designs(self) -> list[Design]:
        """The coding of the voter terms, for a model that is built on this result."""
        return [self._problem.terms.designs["voter"]]

    def _star_notes(self) -> pd.DataFrame | None:
        return None

    def _contrasts(self, contrasts: np.ndarray, index: pd.Index, level: float) -> pd.DataFrame:
        """A table of linear combinations of the parameters."""
        params = self._draws_for(level, 0)[:, self._problem.free]
        return self._table(params @ contrasts.T, index, level)

    def _draws_for(self, level: float, seed: int) -> np.ndarray:
        check_level(level)
        check_count("seed", seed, least=0)
        return np.concatenate([self._estimate()[None], self._uncertainty(seed)])

    def _voters(self, data: pd.DataFrame | Choices | None, weighted: bool = True) -> Choices:
        if data is None:
            return self._problem.choices
        choices = self._problem.choices._like(data, weighted)._complete(
            *self._problem.terms.formulas
        )
        for doubt in dropped_warnings(choices.dropped, "new voters"):
            warn(doubt)
        return choices
