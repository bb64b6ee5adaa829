"""The questions that every survey model answers alike, after marginaleffects and Bambi."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, InputError, check_count, listing, warn
from electmodels._types import Array, Axes, Colours, Figure
from electmodels.data._columns import as_names, dropped_warnings, folded, numeric_column
from electmodels.engine._averages import Averager, By, Chances, Groups
from electmodels.engine._classification import Answered, calibration_table, classification_table
from electmodels.engine._people import NewRows, People
from electmodels.engine._predictors import Contrast, Predictor, lacking, named
from electmodels.engine._uncertainty import Uncertainty
from electmodels.results._estimate import Estimate, row_estimate

_PEOPLE_IN_A_CURVE = 1000
_MOST_CURVES = 8


class Fitted(NamedTuple):
    """What a model was fitted to.

    Attributes:
        roles: Each predictor's, as in ``Predictor``.
        answers: What there are chances of, with a name, or None for the one chance of a yes.
        given: Each person's answer, as a position among those.
    """

    people: People
    roles: dict[str, str]
    answers: pd.Index | None
    given: Array | None


class Predictions:
    """Tables have a row for each party, where the model has parties.

    Averages use the survey's weights. Their intervals treat the respondents' predictors as given,
    unless there is a survey design.
    """

    def predict(
        self, new_rows: NewRows | None = None, by: By = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """Each person's probability with its interval, indexed like ``new_rows``.

        Args:
            new_rows: A table with the model's predictors, laid out like the fitted one, which is
                the default. An area that the fit never saw gets an intercept from the areas'
                distribution, and so a wider interval.
            by: A column of it, or several, for each group's mean probability instead.
        """
        people = self._people(new_rows, weighted=by is not None)
        each = Groups(people.index, np.arange(len(people)))
        groups = each if by is None else Groups.of(people, by)
        return self._averager().table(people, groups, level, as_sample=by is not None)

    def poststratify(
        self, cells: NewRows, count: str = "count", by: By = None, *, level: float = 0.95
    ) -> Estimate | pd.DataFrame:
        """The share in a population: its cells' probabilities, weighted by their counts.

        An area with no respondents gets a wider interval. A category that only the cells have is
        an error, and one that only the survey has is a warning.

        Args:
            cells: Each combination of the model's predictors in each area, laid out like the
                survey's respondents.
            count: The column with each cell's number of people.
            by: A column of the cells, or several, for a table with a row for each group.
        """
        read = self._read(cells, weighted=False)
        counts = numeric_column(read.traits([count]), count)
        if not ((counts >= 0).all() and counts.any()):
            raise InputError(
                f"The counts in {count!r} must not be missing or negative, and not all zero."
            )
        (labels, codes), kept = Groups.of(read, by), np.flatnonzero(counts)
        people = self._as_fitted(read.take(kept))
        table = self._averager().table(
            people, Groups(labels, codes[kept]), level, weights=counts[kept], as_sample=False
        )
        for each in self._predictors:
            is_discrete = each.has_labels or each.column.nunique() == 2
            if is_discrete and (absent := lacking(each.levels, read.column(each.name))):
                warn(
                    DataWarning(
                        f"The survey has {listing(absent)} in {each.name!r}, but no cell does. "
                        "Check that both cover the same population and are coded alike."
                    )
                )
        return self._overall(table, level) if by is None else table

    def comparison(
        self,
        covariate: str,
        by: By = None,
        *,
        values: Sequence[Hashable] | None = None,
        level: float = 0.95,
        data: NewRows | None = None,
    ) -> Estimate | pd.DataFrame:
        """The average predictive comparison: how a covariate changes the probability.

        One that differs by party is changed for one party at a time, and the row gives the effect
        on that party.

        Args:
            by: A column of the survey, or several, to average within each group.
            values: The two values to compare, as (from, to). By default the two that a binary
                covariate has, or for any other number each respondent's own value and one more.
            data: Other people to average over, as in ``predict``. A model of choices keeps only
                its predictors, so give its ``Choices`` here to group by another column.
        """
        table = self._comparisons(covariate, by, values, level, data)
        return self._overall(table, level) if by is None else table

    def marginal_effects(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        by: By = None,
        level: float = 0.95,
        seed: int = 0,
        data: NewRows | None = None,
    ) -> pd.DataFrame:
        """The average effect of each variable on the probability, through all its terms.

        The ``change`` column says what is varied: the slope for a number, and the move from the
        first value for a dummy or a category. The rest is as in ``comparison``.
        """
        check_count("seed", seed, least=0)
        chosen = [each for each in self._predictors if each.role != "area"]
        if variables is not None:
            chosen = [named(self._predictors, name) for name in as_names(variables)]
        people, averager, tables = self._sample(data), self._averager(seed), {}
        groups = Groups.of(people, by)
        for each in chosen:
            for contrast in each.marginal(people.column(each.name)):
                table = _effects(averager, people, each.name, contrast, groups, level)
                tables[contrast.label] = table.assign(change=contrast.change)
        if not tables:
            raise InputError("There is no variable that varies, so there is no marginal effect.")
        table = pd.concat(tables, names=["variable"])
        return table.droplevel(1) if by is None else table

    def classification(self) -> pd.DataFrame:
        """The weighted number of respondents, by the answer they gave and their likeliest one.

        ``share_correct`` is for each answer and in total. It flatters the model, which was fitted
        to these people, and a rare answer is seldom anyone's likeliest: see ``calibration``.
        """
        return classification_table(self._fitted.people, self._answered())

    def calibration(self, bins: int = 10, *, level: float = 0.95) -> pd.DataFrame:
        """The mean ``predicted`` chance of each answer and the ``observed`` share, in bins.

        The bins hold equal numbers of respondents, in order of their predicted chance. The
        interval is the observed share's, and allows for weights and any survey design.
        """
        return calibration_table(self._fitted.people, self._answered(), bins, level)

    def plot_calibration(
        self, bins: int = 10, *, level: float = 0.95, ax: Axes = None, colours: Colours = None
    ) -> Figure:
        """The table of ``calibration``. A model that fits keeps to the diagonal."""
        from electmodels.engine._effect_plot import calibration_plot

        return calibration_plot(self.calibration(bins, level=level), level, ax, colours)

    def plot_effect(
        self,
        variable: str,
        by: By = None,
        *,
        level: float = 0.95,
        ax: Axes = None,
        colours: Colours = None,
    ) -> Figure:
        """The mean probability as one predictor varies, with a band for its interval.

        Respondents keep their other values. In a group of more than 1,000, that many stand for it.
        If the predictor differs by party, each party's curve varies that party's value alone.

        Args:
            by: A column of the survey, or several, for a curve for each group of respondents.
            ax: The axes to draw on, in place of a new figure.
            colours: A colour for any party or group, by its name.
        """
        from electmodels.engine._effect_plot import effect_plot

        predictor, averager = named(self._predictors, variable), self._averager()
        people = self._fitted.people.complete(list(self._fitted.roles))
        names, (labels, codes) = [] if by is None else as_names(by), Groups.of(people, by)
        people = self._as_fitted(people)
        predictor = Predictor(predictor.name, predictor.role, people.column(predictor.name))
        if folded(variable) in map(folded, names):
            raise InputError(f"{variable!r} cannot both vary along the curves and part them.")
        if len(labels) > _MOST_CURVES:
            raise InputError(
                f"by= gives {len(labels):,} groups, and a plot shows {_MOST_CURVES}. Use predict()."
            )
        generator, curves = np.random.default_rng(0), {}
        for number, label in enumerate(labels):
            some = generator.permutation(np.flatnonzero(codes == number))[:_PEOPLE_IN_A_CURVE]
            curves[label] = _curve(averager, people.take(some), predictor, level)
        return effect_plot(curves, predictor.has_labels, names, level, ax, colours)

    @property
    def _fitted(self) -> Fitted:
        raise NotImplementedError

    def _uncertainty(self, seed: int = 0) -> Uncertainty:
        """Of the vector that ``_chances`` reads."""
        raise NotImplementedError

    def _chances(self, people: People) -> Chances:
        """These are the fitted people or some that ``_read`` gave, and are padded already."""
        raise NotImplementedError

    def _read(self, new: NewRows, weighted: bool) -> People:
        return self._fitted.people.like(new, weighted)

    def _answered(self) -> Answered:
        people, _, answers, given = self._fitted
        assert answers is not None
        assert given is not None
        return Answered(answers, np.asarray(given), self._averager().by_person(people))

    @cached_property
    def _predictors(self) -> list[Predictor]:
        people, roles, *_ = self._fitted
        return [Predictor(name, role, people.column(name)) for name, role in roles.items()]

    def _averager(self, seed: int = 0) -> Averager:
        return Averager(self._uncertainty(seed), self._chances, self._fitted.answers)

    def _people(self, new: NewRows | None, weighted: bool) -> People:
        return self._fitted.people if new is None else self._as_fitted(self._read(new, weighted))

    def _sample(self, data: NewRows | None) -> People:
        """Those to average over. As in a fit, anyone who lacks a predictor is left out."""
        if data is None:
            return self._fitted.people
        read = self._read(data, weighted=True)
        people = read.complete(list(self._fitted.roles))
        if len(people) < len(read):
            warn(*dropped_warnings({"a missing predictor": len(read) - len(people)}))
        return self._as_fitted(people)

    def _as_fitted(self, people: People) -> People:
        for predictor in self._predictors:
            people = predictor.as_fitted(people)
        return people

    def _comparisons(
        self,
        covariate: str,
        by: By,
        values: Sequence[Hashable] | None,
        level: float,
        data: NewRows | None = None,
    ) -> pd.DataFrame:
        predictor, people = named(self._predictors, covariate), self._sample(data)
        contrast = predictor.comparison(people.column(predictor.name), values)
        groups = Groups.of(people, by, everyone=covariate)
        return _effects(self._averager(), people, predictor.name, contrast, groups, level)

    def _overall(self, table: pd.DataFrame, level: float) -> Estimate | pd.DataFrame:
        return row_estimate(table, level) if self._fitted.answers is None else table.droplevel(0)


def _effects(
    averager: Averager, people: People, name: str, contrast: Contrast, groups: Groups, level: float
) -> pd.DataFrame:
    def table_of(before: People, after: People) -> pd.DataFrame:
        return averager.table(after, groups, level, before=before) / contrast.step

    return _party_by_party(table_of, people, name, [contrast.before, contrast.after], averager)


def _curve(averager: Averager, people: People, predictor: Predictor, level: float) -> pd.DataFrame:
    grid = predictor.grid()
    point, person = np.indices((len(grid), len(people))).reshape(2, -1)
    copies = people.take(person)
    values = predictor.filled(grid.take(point[copies.owners]).array, len(copies.owners))

    def table_of(changed: People) -> pd.DataFrame:
        return averager.table(changed, Groups(grid, point), level)

    return _party_by_party(table_of, copies, predictor.name, [values], averager)


def _party_by_party(
    table_of: Callable[..., pd.DataFrame],
    people: People,
    name: str,
    versions: list[pd.Series],
    averager: Averager,
) -> pd.DataFrame:
    """The table with these versions of a column. One that differs by party changes for one."""
    parties, column = people.parties_of(name), people.column(name)
    if parties is None or averager.answers is None:
        return table_of(*(people.changed(name, version) for version in versions))
    count = len(averager.answers)
    tables = [
        table_of(*(people.changed(name, each.where(parties == party, column)) for each in versions))
        for party in range(count)
    ]
    for party, own in enumerate(tables):
        tables[0].iloc[party::count] = own.iloc[party::count].to_numpy()
    return tables[0]
