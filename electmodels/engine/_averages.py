"""Mean probabilities of groups of people, and differences between them, with their intervals."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from electmodels._types import Array, Tree
from electmodels.data._columns import as_names, group_rows
from electmodels.engine._people import People
from electmodels.engine._uncertainty import Quantity, Uncertainty
from electmodels.fitting._batching import bucket_size, pad_rows
from electmodels.fitting._covariance import normal_draws
from electmodels.results._estimate import symmetric_in, wald_table

By = str | Sequence[str] | None
_DRAWS = 4000  # of a fit's parameters, where some area is new


class Chances(NamedTuple):
    """Some people's probabilities: ``function(layout, parameters, inputs)``, as (person, answer).

    Attributes:
        coordinates: The entries of the position that make up ``parameters``, by default all. The
            intercepts of areas that the fit never saw are numbered on from the position's end.
        new_sds: Those intercepts' standard deviations, as (1 or draw, intercept).
        is_new: Which people live in such an area.
    """

    function: Callable[..., jax.Array]
    layout: Hashable
    inputs: Tree
    coordinates: np.ndarray | None = None
    new_sds: np.ndarray = np.zeros((1, 0))
    is_new: np.ndarray = np.zeros(0, bool)


class Groups(NamedTuple):
    """The groups' labels, and each person's position among them."""

    labels: pd.Index
    codes: np.ndarray

    @classmethod
    def of(cls, people: People, by: By, everyone: Hashable = "all") -> "Groups":
        codes = np.zeros(len(people), int)
        if by is None:
            return cls(pd.Index([everyone]), codes)
        labels, members = group_rows(people.traits(as_names(by)), by)
        for number, rows in enumerate(members):
            codes[rows] = number
        return cls(labels, codes)


@dataclass(frozen=True)
class Averager:
    """What a result knows. ``answers`` are what there are chances of, or None for a yes alone."""

    uncertainty: Uncertainty
    chances: Callable[[People], Chances]
    answers: pd.Index | None

    def table(
        self,
        people: People,
        groups: Groups,
        level: float,
        *,
        before: People | None = None,
        weights: np.ndarray | None = None,
        as_sample: bool = True,
    ) -> pd.DataFrame:
        """Each group's weighted mean probability; NaN for a group with no weight.

        Args:
            before: The same people in another state, whose probabilities are subtracted.
            weights: In place of their own.
            as_sample: Whether they stand for the population of their design, if they have one.
                Who was drawn from it is then uncertain too.
        """
        (labels, codes), weights = groups, people.weights if weights is None else weights
        means = self._means([people] if before is None else [people, before])
        totals = np.bincount(codes, weights, len(labels))
        shares = weights / np.where(totals > 0, totals, 1)[codes]
        index = with_answers(labels, self.answers)
        width, own = len(index) // len(labels), self.uncertainty

        def table_of(whole: Uncertainty) -> pd.DataFrame:
            quantity, arrays = means.over(shares, codes, len(labels))
            restricted = means.restricted(whole)
            return restricted.table(quantity, arrays, index, level, is_probability=before is None)

        table = table_of(own)
        in_new_area = np.flatnonzero(means.states[0].is_new[: len(people)])
        if len(in_new_area) and own.draws is None and own.covariance is not None:
            # A new intercept is too uncertain for the delta method, and moves the mean as well.
            is_new = np.isin(np.arange(len(labels)), codes[in_new_area]).repeat(width)
            is_new &= table["std_error"].notna().to_numpy()
            assert own.position is not None
            draws = normal_draws(own.position, own.covariance, _DRAWS, seed=1)
            table.iloc[is_new] = table_of(Uncertainty(draws=draws)).to_numpy()[is_new]
        if as_sample and people.design and "std_error" in table:
            values = means.by_person(own)[: len(people)]
            variances = table["std_error"] ** 2 + design_variances(people, values, groups)
            table = wald_table(table["estimate"], np.sqrt(variances), index, level)
            table = symmetric_in("logit", table) if before is None else table
        table.iloc[(totals == 0).repeat(width)] = np.nan
        return table

    def by_person(self, people: People) -> np.ndarray:
        """The estimated probabilities, as (person, answer)."""
        return self._means([people]).by_person(self.uncertainty)[: len(people)]

    def _means(self, states: list[People]) -> "_Means":
        padded = [state.padded() for state in states]
        chances = [self.chances(people) for people, _ in padded]
        every = np.arange(self.uncertainty.size)
        used = [every if each.coordinates is None else each.coordinates for each in chances]
        taken = np.unique(np.concatenate(used))
        return _Means(chances, padded[0][1], taken, [np.searchsorted(taken, own) for own in used])


@dataclass(frozen=True)
class _Means:
    """One or two states of ``size`` people, with their parameters' ``places`` among ``taken``."""

    states: list[Chances]
    size: int
    taken: np.ndarray
    places: list[np.ndarray]

    def over(
        self, shares: np.ndarray, codes: np.ndarray, count: int
    ) -> tuple[Quantity, tuple[Tree, ...]]:
        forms = tuple((state.function, state.layout) for state in self.states)
        inputs = [state.inputs for state in self.states]
        arrays = self.places, inputs, pad_rows(shares, self.size, 0), pad_rows(codes, self.size)
        return Quantity(_group_sums, forms, (bucket_size(count),)), arrays

    def by_person(self, whole: Uncertainty) -> np.ndarray:
        each = self.over(np.ones(self.size), np.arange(self.size), self.size)
        return self.restricted(whole).estimate(*each).reshape(bucket_size(self.size), -1)

    def restricted(self, whole: Uncertainty) -> Uncertainty:
        """Of the parameters taken. A new intercept is drawn in draws, and is otherwise zero."""
        taken, sds = self.taken, self.states[0].new_sds
        new = 0, sds.shape[1]
        position = None if whole.position is None else np.pad(whole.position, new)[taken]
        if whole.draws is not None:
            noise = np.random.default_rng(0).standard_normal((new[1], len(whole.draws))).T
            return Uncertainty(position, draws=np.hstack([whole.draws, noise * sds])[:, taken])
        if whole.covariance is None:
            return Uncertainty(position)
        return Uncertainty(position, np.pad(whole.covariance, new)[np.ix_(taken, taken)])


def _group_sums(
    forms: tuple[tuple[Callable[..., jax.Array], Hashable], ...],
    parameters: Array,
    places: list[Array],
    inputs: list[Tree],
    shares: Array,
    codes: Array,
    count: int,
) -> jax.Array:
    after, *before = (
        function(layout, parameters[own], arrays)
        for (function, layout), own, arrays in zip(forms, places, inputs, strict=True)
    )
    return jax.ops.segment_sum((after - sum(before)) * shares[:, None], codes, count)


def design_variances(people: People, values: np.ndarray, groups: Groups) -> np.ndarray:
    """Under the design, of each group's means of ``values``, which are as (person, answer)."""
    assert people.design is not None
    variances = []
    for number in range(len(groups.labels)):
        weights = people.weights * (groups.codes == number)
        shares = weights / (weights.sum() or 1)
        gaps = (values - shares @ values).T * shares
        variances.append(np.diag(people.design.covariance_of_total(gaps)))
    return np.concatenate(variances)


def with_answers(index: pd.Index, answers: pd.Index | None) -> pd.Index:
    """Where there are several answers, each label has a row for each of them."""
    if answers is None:
        return index
    repeated = index.repeat(len(answers))
    levels = [repeated.get_level_values(level) for level in range(index.nlevels)]
    each = answers[np.tile(np.arange(len(answers)), len(index))]
    return pd.MultiIndex.from_arrays([*levels, each])
