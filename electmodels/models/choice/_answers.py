"""What every vote-choice result can answer, from its estimate and draws of the coefficients."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, cast

import jax
import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_count, check_level, warn
from electmodels._runtime import float64
from electmodels._types import Axes, Colours, Figure, Tree
from electmodels.data._choice_sets import ChoiceSets
from electmodels.data._choices import Choices, read_like
from electmodels.data._columns import dropped_warnings
from electmodels.data._labels import Captions
from electmodels.engine._averages import By, Chances, Groups, with_answers
from electmodels.engine._choice_rule import ChoiceResult, ChoiceRule
from electmodels.engine._people import People, Voters
from electmodels.engine._prediction import Fitted, Predictions
from electmodels.engine._uncertainty import Uncertainty
from electmodels.models.choice import _scenarios
from electmodels.models.choice._areas import Areas
from electmodels.models.choice._classes import Classes, class_chances, class_shares
from electmodels.models.choice._mixed import Mixed
from electmodels.models.choice._people import person_codes
from electmodels.models.choice._priors import layout_of
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._quantities import OneVoter, chances_of, fitted_voters, vector_scales
from electmodels.models.choice._terms import party_position
from electmodels.results._estimate import draws_table
from electmodels.results._posterior import Posterior

DRAWS = 1000
# Beyond this many voters, shares are as good as linear over the coefficients' uncertainty.
_LINEAR_FROM = 20_000
_COSTLY_DRAWS = 200


class ChoiceAnswers(Predictions, ChoiceResult):
    """Intervals come from the estimates' Normal distribution, the bootstrap or the posterior.

    A penalised fit has none until it is bootstrapped, and its tables hold only the estimates.
    """

    _problem: Problem

    @abstractmethod
    def _estimate(self) -> np.ndarray:
        """The coefficients, as terms by parties."""

    @abstractmethod
    def _coefficient_draws(self, seed: int) -> np.ndarray:
        """There may be none."""

    def _normal(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The parameters, then any areas' intercepts, and their covariance, if they are Normal."""
        return None

    def _area_draws(self, seed: int) -> np.ndarray:
        """The intercepts at the estimate and in each draw, as (draw, area, party)."""
        return np.zeros((1, 0, len(self._problem.parties)))

    @cached_property
    def _fitted(self) -> Fitted:
        return fitted_voters(self._problem)

    def _uncertainty(self, seed: int = 0) -> Uncertainty:
        problem, normal = self._problem, self._normal()
        is_costly, has_areas = problem.variant.is_costly, bool(problem.variant.columns)
        if normal and (is_costly or has_areas or len(problem.choices) > _LINEAR_FROM):
            scales = vector_scales(problem, len(normal[0]))
            return Uncertainty(normal[0] * scales, normal[1] * np.outer(scales, scales))
        vectors = self._draws_for(0.95, seed)[:, problem.free]
        if has_areas:
            vectors = np.c_[vectors, self._area_draws(seed).reshape(len(vectors), -1)]
        vectors = vectors * vector_scales(problem, vectors.shape[1])
        step = max(len(vectors) // _COSTLY_DRAWS, 1) if is_costly else 1
        draws = vectors[1::step] if len(vectors) > 1 else None
        return Uncertainty(None if isinstance(self, Posterior) else vectors[0], draws=draws)

    def _chances(self, people: People) -> Chances:
        assert isinstance(people, Voters)
        return chances_of(self._problem, people.choices, self._averaged())

    def _averaged(self) -> np.ndarray:
        """The coefficients over which a prediction is a mean."""
        return self._coefficient_draws(0) if isinstance(self, Posterior) else self._estimate()[None]

    def _rule(self) -> ChoiceRule:
        problem, terms, variant = self._problem, self._problem.terms, self._problem.variant
        about = terms.variables, variant.columns, variant.is_plain, terms.designs["voter"]
        return ChoiceRule(problem.choices, *about, terms.covariates, self._response)

    def _response(self, choices: ChoiceSets) -> tuple[Callable[..., jax.Array], np.ndarray, Tree]:
        """An area that the fit never saw is an average one."""
        problem, draws = self._problem, self._draws_for(0.95, 0)
        voters = problem.voters(self._with_known_areas(choices))
        if problem.variant.columns:
            areas = self._area_draws(0)
            new = max(voters.traits.max() + 1 - areas.shape[1], 0)
            draws = np.hstack([draws, np.pad(areas, [(0, 0), (0, new), (0, 0)])])
        chances = jax.tree_util.Partial(OneVoter(type(problem.variant)), voters.structure)
        return chances, draws, (voters.voter, voters.traits)

    def _table(self, values: np.ndarray, index: pd.Index, level: float) -> pd.DataFrame:
        """From a quantity at the estimate, in the first row, and at the draws."""
        if len(values) == 1:
            return pd.DataFrame({"estimate": values.ravel()}, index)
        return draws_table(values[1:], index, level, estimate=values[0])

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

    def predict(
        self,
        data: pd.DataFrame | Choices | None = None,
        by: By = None,
        *,
        level: float | None = None,
    ) -> pd.DataFrame:
        """Each voter's probability of choosing each party, as voters by parties.

        With ``level`` or ``by`` it has a row for each voter or group and party, with an interval.

        Args:
            data: New voters, as ``Choices`` or as a table laid out like the fitted one, with no
                need of votes. By default, the fitted voters.
            by: A column of them, or several, for each group's mean probabilities.
        """
        if by is not None or level is not None:
            return super().predict(data, by, level=0.95 if level is None else level)
        choices = self._voters(data, weighted=False)
        chances = self._averager().by_person(Voters(choices))
        return pd.DataFrame(chances, choices.voters, choices.alternatives)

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
        check_count("seed", seed, least=0)
        choices, averager = self._voters(data), self._averager(seed)
        scenario = Voters(_scenarios.changed(self._problem.terms, choices, values, shifts, without))
        everyone = Groups.of(scenario, None)
        table = averager.table(scenario, everyone, level).set_axis(choices.alternatives)
        if scenario.choices is choices:
            return table
        change = averager.table(scenario, everyone, level, before=Voters(choices))
        names = {"estimate": "change", "lower": "change_lower", "upper": "change_upper"}
        return table.join(change.filter(names).rename(columns=names).set_axis(table.index))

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
        draws = self._averaged()
        total = np.asarray(sum(np.asarray(class_chances(at, inputs)) for at in draws))
        return pd.DataFrame(total[: len(people)] / len(draws), people, labels)

    def area_effects(self, *, level: float = 0.95, seed: int = 0) -> pd.DataFrame:
        """Each area's random intercept for each party, with its interval."""
        problem = self._problem
        if not isinstance(problem.variant, Areas):
            raise InputError("area_effects() is for a model with a voter term such as (1 | area).")
        check_count("seed", seed, least=0)
        index = with_answers(problem.variant.index, problem.parties.rename("party"))
        return self._table(self._area_draws(seed), index, level)

    def _class_labels(self) -> pd.Index:
        if not isinstance(self._problem.variant, Classes):
            raise InputError("That is for a model with classes= of two or more.")
        return pd.Index(self._problem.variant.labels, name="class")

    def plot_stars(
        self, terms: str | Sequence[str] | None = None, *, ax: Axes = None, colours: Colours = None
    ) -> Figure:
        """Effect stars: a ray of length exp(coefficient) for each party, against a circle at one.

        By default they show the terms that are not zero for every party, at most 24 of them.
        """
        from electmodels.models.choice import _plots

        return _plots.effect_stars(
            self.coefficients, self._star_notes(), terms, self._captions(), ax, colours
        )

    def _captions(self) -> Captions:
        return self._problem.terms.captions

    def _party_columns(self) -> pd.Index:
        return self._problem.parties

    def _star_notes(self) -> pd.DataFrame | None:
        return None

    def _contrasts(self, contrasts: np.ndarray, index: pd.Index, level: float) -> pd.DataFrame:
        """A table of linear combinations of the parameters."""
        params = self._draws_for(level, 0)[:, self._problem.free]
        return self._table(params @ contrasts.T, index, level)

    def _draws_for(self, level: float, seed: int) -> np.ndarray:
        check_level(level)
        check_count("seed", seed, least=0)
        return np.concatenate([self._estimate()[None], self._coefficient_draws(seed)])

    def _voters(self, data: pd.DataFrame | Choices | None, weighted: bool = True) -> ChoiceSets:
        if data is None:
            return self._problem.choices
        formulas = *self._problem.terms.formulas, *map("`{}`".format, self._problem.variant.columns)
        choices = read_like(self._problem.choices, data, weighted).complete(*formulas)
        for doubt in dropped_warnings(choices.dropped, "new voters"):
            warn(doubt)
        return self._with_known_areas(choices)

    def _with_known_areas(self, choices: ChoiceSets) -> ChoiceSets:
        people, areas = Voters(choices), self._problem.variant.columns
        for area in (each for each in self._predictors if each.name in areas):
            people = cast(Voters, area.as_fitted(people))
        return people.choices
