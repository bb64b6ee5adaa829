"""Fits of many districts, judged together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import check_level
from electmodels._types import Axes, Colours, Figure
from electmodels.data._columns import count_reasons, dropped_warnings
from electmodels.models.fraud import _wording
from electmodels.models.fraud._baselines import Baseline
from electmodels.models.fraud._fitting import Options, fit_selection
from electmodels.models.fraud._quantities import TOTALS, UNIT_RESULTS
from electmodels.models.fraud._results import FraudFit
from electmodels.models.fraud._returns import Returns, unit_table
from electmodels.models.fraud._significance import SIGNIFICANCE
from electmodels.results._estimate import q_values
from electmodels.results._groups import GroupFits, fit_each, group_warnings

_NO_FIT = "no fit for its group"
_VERDICT = ["p_value", "q_value", "significant"]
_SIZE = ["fraud_share", "fraud_share_lower", "fraud_share_upper"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FraudGroups(GroupFits):
    """One fraud mixture for each group. ``result[label]`` is that group's ``FraudFit``.

    Attributes:
        units: The groups' unit tables joined. From ``fit_by`` it has every row of the table, in
            order, with empty results for the rows of a group that has no fit.
    """

    units: pd.DataFrame

    def summary(self, false_discovery_rate: float = SIGNIFICANCE) -> pd.DataFrame:
        """One row per group: its leader, its test, its share of fraudulent votes and its estimates.

        ``q_value`` is the p-value after Benjamini and Hochberg's adjustment over the fitted groups,
        and ``significant`` says whether it is at most ``false_discovery_rate``. The share's 95%
        interval is each group's own, and is not adjusted.
        """
        check_level(false_discovery_rate, "false_discovery_rate")
        table = super().summary()
        first = ["status", "n_obs", "leader", *_VERDICT, *_SIZE]
        table = table.reindex(columns=first + [name for name in table if name not in first])
        adjusted = q_values(table["p_value"].to_numpy(float))
        return table.assign(q_value=adjusted, significant=adjusted <= false_discovery_rate)

    def plot(
        self, parameter: str | None = None, *, ax: Axes = None, colours: Colours = None
    ) -> Figure:
        """The groups' shares of fraudulent votes, or one parameter, with intervals."""
        from electmodels.models.fraud._plots import group_plot

        if parameter not in (None, "fraud_share") or all(fit is None for fit in self.fits):
            return super().plot(parameter, ax=ax, colours=colours)
        return group_plot(self.summary(), ax, colours)

    def plot_units(self, *, ax: Axes = None) -> Figure:
        """All units by turnout and share, coloured by their probability of a fraud component."""
        from electmodels.models.fraud._plots import unit_plot

        return unit_plot(self.units, "the group's leader", ax)

    def _row(self, fit: Any) -> dict[str, Any]:
        totals = fit._totals(0.95)
        share, _, lower, upper = totals[TOTALS.index("fraud_share")]
        return (
            {"leader": fit.leader, "p_value": fit.p_value}
            | dict(zip(_SIZE, (share, lower, upper), strict=True))
            | {"fraud_votes": totals[0, 0], "likelihood_ratio": fit.likelihood_ratio}
            | super()._row(fit)
        )

    def _title(self) -> str:
        return f"{_wording.MODEL}. {super()._title()}"

    def _findings(self) -> list[str]:
        table = self.summary().dropna(subset="p_value")
        if table.empty:
            return ["No group could be fitted. The summary's note column says why."]
        flagged = table[table["significant"]]
        sentences = [
            f"{len(flagged):,} of {len(table):,} fitted groups show a pattern that the model reads "
            f"as fraud, at a false discovery rate of {SIGNIFICANCE:.0%}."
        ]
        if len(flagged):
            votes = flagged["fraud_votes"].sum()
            valid = self.units["valid"][self.units["p_none"].notna().to_numpy()].sum()
            large = (flagged["fraud_share"] > _wording.ORDINARY_POLITICS).sum()
            sentences.append(
                f"In those it attributes {votes:,.0f} votes to the pattern, {votes / valid:.2%} of "
                f"the valid votes of all fitted groups. In {large:,} of them the share exceeds the "
                f"{_wording.ORDINARY_POLITICS:.1%} that the paper allows for ordinary politics."
            )
        sentences.append(
            "Each group is its own baseline, so fraud at most of its units can be missed."
        )
        baseline = next(fit.baseline for fit in self.fits if fit is not None)
        sentences += _wording.p_value_cautions(baseline, table["n_obs"].min())
        return [*sentences, *_wording.cautions(baseline)]

    def _figures(self) -> dict[str, Figure]:
        figures = super()._figures()
        return figures | {"units": self.plot_units()} if figures else figures

    def _shown_table(self) -> pd.DataFrame:
        """The strongest evidence first."""
        table = self.summary()[["status", "n_obs", "leader", *_VERDICT, "fraud_share"]]
        return _wording.shown(table.sort_values("p_value", kind="stable"))


def collect(labels: pd.Index, fits: Sequence[Any], notes: Sequence[str]) -> FraudGroups:
    """Join fits that were made apart. ``units`` lacks the rows of groups that have no fit."""
    made = [fit for fit in fits if fit is not None]
    tables = [fit.units for fit in made] or [_unfitted(pd.RangeIndex(0), np.zeros((3, 0)), [])]
    dropped = sum((Counter(fit.dropped) for fit in made), Counter[str]())
    return _joined(labels, fits, notes, pd.concat(tables), dict(dropped))


def fit_districts(
    baseline: Baseline,
    returns: Returns,
    labels: pd.Index,
    groups: Sequence[np.ndarray],
    options: Options,
    progress: bool | None,
) -> FraudGroups:
    fits, notes = fit_each(
        groups, lambda rows: fit_selection(baseline, returns.select(rows), options), progress
    )

    def table_of(fit: FraudFit | None, rows: np.ndarray) -> pd.DataFrame:
        if fit is not None:
            return fit.units
        _, counts, reasons = returns.screened(rows)
        return _unfitted(returns.table.index[rows], counts, reasons)

    units = pd.concat(map(table_of, fits, groups), ignore_index=True)
    units = units.iloc[np.argsort(np.concatenate(groups))].set_axis(returns.table.index)
    dropped = count_reasons(units["left_out"].to_numpy(object))
    dropped.pop(_NO_FIT, None)
    return _joined(labels, fits, notes, units, dropped)


def _unfitted(index: pd.Index, counts: np.ndarray, reasons: Any) -> pd.DataFrame:
    empty = np.full((len(UNIT_RESULTS), len(index)), np.nan)
    return unit_table(index, counts, empty, np.array([r or _NO_FIT for r in reasons], object))


def _joined(
    labels: pd.Index,
    fits: Sequence[Any],
    notes: Sequence[str],
    units: pd.DataFrame,
    dropped: dict[str, int],
) -> FraudGroups:
    return FraudGroups(
        labels=labels,
        fits=tuple(fits),
        notes=tuple(notes),
        units=units,
        dropped=dropped,
        warnings=(*dropped_warnings(dropped), *group_warnings(labels, fits)),
    )
