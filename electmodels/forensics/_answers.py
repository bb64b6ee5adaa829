"""What an audit holds, and the questions that it answers."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from electmodels._errors import InputError, check_count, check_level, check_option
from electmodels.data._columns import folded
from electmodels.forensics import _outcome
from electmodels.forensics._ladder import LIKE_PLACES, Scores
from electmodels.forensics._stations import area_numbers
from electmodels.forensics._totals import Totals, area_tests, rate_gains, summed
from electmodels.forensics._verdict import Bars, covers_whole_areas
from electmodels.results._result import Result


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Answers(Result):
    """An ``Audit`` without its words and plots, which are made from this."""

    verdict: str
    fraud_share: float
    leader: Hashable
    n_obs: int
    ladder: pd.DataFrame
    tests: pd.DataFrame
    clean_elections: pd.DataFrame
    _drivers: tuple[str, ...]
    _bars: dict[str, float]
    _grounds: dict[str, Any]
    _counts: pd.DataFrame
    _ballots: np.ndarray
    _parties: tuple[Hashable, ...]
    _votes: np.ndarray
    _areas: pd.DataFrame
    _positions: np.ndarray
    _scores: np.ndarray
    _parameter_errors: tuple[float, ...]
    risk_effects: pd.DataFrame | None = None

    @property
    def units(self) -> pd.DataFrame:
        """Each row's counts, ``p_fraud``, ``fraud_votes`` with a 95% interval, and ``left_out``."""
        return self._units(None)

    def summary(self) -> pd.DataFrame:
        """The ladder of baselines."""
        return self.ladder

    def by_area(
        self,
        area: str | None = None,
        *,
        baseline: str | None = None,
        level: float = 0.95,
        false_discovery_rate: float = 0.05,
    ) -> pd.DataFrame:
        """Each area's votes in the pattern, their share with its interval, and a flag.

        The totals come from the one national fit. ``q_value`` is the area's p-value after
        Benjamini and Hochberg's adjustment, and the area is ``flagged`` where it is at most
        ``false_discovery_rate``.

        Args:
            area: One of the audit's ``areas``, by default the coarsest. If its labels recur under
                different parents, the index holds the whole path.
        """
        check_level(level)
        check_level(false_discovery_rate, "false_discovery_rate")
        labels, numbers = self._grouped(area)
        used = self._used
        totals = self._totals(baseline, numbers)
        sizes, valid = np.bincount(numbers, used), np.bincount(numbers, self._votes[:, -1] * used)
        votes = np.where(sizes > 0, [totals.mean, *totals.interval(level)], np.nan)
        gains = rate_gains(self._scored(baseline).evidence, numbers)
        # The national fit expects some of the pattern everywhere, but an area may have none.
        votes[1] *= gains.max(axis=0) > ndtri(level) ** 2 / 2
        if baseline is None and self._covers_whole_areas:
            votes[2] = np.maximum(votes[2], self._totals(LIKE_PLACES, numbers).interval(level)[1])
        share, lower, upper = votes / np.maximum(valid, 1)
        p_values, q_values = area_tests(gains, sizes)
        columns = {
            "stations": sizes.astype(int),
            "valid": valid.astype(int),
            "fraud_votes": votes[0],
            "fraud_share": share,
            "lower": lower,
            "upper": upper,
            "p_value": p_values,
            "q_value": q_values,
            "flagged": q_values <= false_discovery_rate,
        }
        return pd.DataFrame(columns, labels)[np.bincount(numbers, self._votes[:, -1]) > 0]

    def recount(self, size: int, *, baseline: str | None = None) -> pd.DataFrame:
        """The ``size`` stations with most votes in the pattern, and the share of all they cover.

        ``covered`` accumulates down the list. By default the baseline is like places where that
        shows a pattern over whole areas, which neighbours absorb.
        """
        check_count("size", size)
        if baseline is None and self._covers_whole_areas:
            baseline = LIKE_PLACES
        units = self._units(baseline).drop(columns="left_out")
        labels = self._areas.rename(columns={name: f"{name}_input" for name in [*units, "covered"]})
        table = pd.concat([labels, units.reset_index(drop=True)], axis=1).set_axis(units.index)
        table = table[self._used].sort_values(["fraud_votes", "leader"], ascending=False)
        votes = table["fraud_votes"].to_numpy()
        table.attrs["baseline"] = self.ladder.index[self._rung(baseline)]
        return table.assign(covered=np.cumsum(votes) / max(votes.sum(), 1e-300)).head(size)

    def outcome(
        self, by: str | None = None, *, baseline: str | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Each party's share and margin without the votes in the pattern, and its chance to lead.

        It assumes that added votes came from non-voters, and that switched votes came from all
        rivals at a station in proportion. Rows that could not be tested count as reported.
        ``margin`` is the lead over the strongest other party, as a share of valid votes.

        Args:
            by: One of the audit's ``areas``, for a result in each constituency.
        """
        check_level(level)
        labels, numbers = (
            (None, np.zeros(len(self._votes), int)) if by is None else self._grouped(by)
        )
        values = _outcome.outcome(
            self._votes,
            self._parties.index(self.leader),
            self._scored(baseline),
            self._totals(baseline, numbers),
            numbers,
            level,
        )
        index = pd.Index(self._parties, name="party")
        if labels is not None:
            areas = labels.repeat(len(index))
            paths = [areas.get_level_values(n) for n in range(areas.nlevels)]
            index = pd.MultiIndex.from_arrays([*paths, index[np.arange(len(areas)) % len(index)]])
        table = pd.DataFrame(values.reshape(len(index), -1), index, _outcome.COLUMNS)
        if baseline is None and self._covers_whole_areas:
            wider = self.outcome(by, baseline=LIKE_PLACES, level=level).reindex(index)
            for pick, end in [(np.minimum, "lower"), (np.maximum, "upper")]:
                ends = [end, f"margin_{end}"]
                table[ends] = pick(table[ends].to_numpy(), wider[ends].to_numpy())
        table.attrs["assumes"] = _outcome.ASSUMES
        return table[table["share"].notna().to_numpy()]

    @property
    def _used(self) -> np.ndarray:
        return ~np.isnan(self._ballots)

    @property
    def _covers_whole_areas(self) -> bool:
        return covers_whole_areas(self.ladder, Bars(**self._bars))

    def _rung(self, baseline: str | None) -> int:
        names = list(self.ladder.index)
        check_option("baseline", names[-1] if baseline is None else baseline, names)
        return -1 if baseline is None else names.index(baseline)

    def _scored(self, baseline: str | None) -> Scores:
        return Scores(*self._scores[self._rung(baseline)])

    def _totals(self, baseline: str | None, numbers: np.ndarray) -> Totals:
        valid, leader = self._votes[:, [-1, self._parties.index(self.leader)]].T * self._used
        error = self._parameter_errors[self._rung(baseline)]
        return summed(self._scored(baseline), error, valid, leader, numbers)

    def _units(self, baseline: str | None) -> pd.DataFrame:
        totals = self._totals(baseline, np.arange(len(self._votes)))
        values = [self._scored(baseline).p_fraud, totals.mean, *totals.interval(0.95)]
        names = ["p_fraud", "fraud_votes", "lower", "upper"]
        table = self._counts.assign(
            **dict(zip(names, np.where(self._used, values, np.nan), strict=True))
        )
        return table[["eligible", "valid", "leader", *names, "left_out"]]

    def _grouped(self, area: str | None) -> tuple[pd.Index, np.ndarray]:
        names = list(self._areas.columns)
        if not names:
            raise InputError("This audit has no areas. Name their columns in Forensics(areas=...).")
        area = next((name for name in names if area is None or folded(name) == folded(area)), area)
        check_option("area", area, names)
        labels, numbers = area_numbers(self._areas, names[: names.index(area) + 1])
        own = labels.get_level_values(-1)
        return own if own.is_unique else labels, numbers


def area_names(audit: Answers) -> list[str]:
    """From the coarsest to the finest."""
    return list(audit._areas)
