"""How the conclusions move if the survey's misreporting differs from what was measured."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from electmodels._errors import ElectmodelsWarning, InputError, check_level
from electmodels._types import Axes, Figure
from electmodels.data._columns import as_names
from electmodels.models.turnout._study import Study
from electmodels.results._result import Result

ODDS = (0.5, 0.7, 1.0, 1.4, 2.0)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TurnoutSensitivity(Result):
    """Turnout and predictive comparisons at several multiples of the misreport odds.

    Attributes:
        level: The coverage of the intervals.
    """

    level: float
    _table: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Estimates and intervals, by quantity and by multiple of the odds."""
        return self._table

    def plot(self, *, ax: Axes = None) -> Figure:
        """Each quantity, with its interval, against the multiple of the odds."""
        from electmodels.models.turnout import _plots

        return _plots.sensitivity(self._table, self.level, ax)

    def _title(self) -> str:
        return "Misreported turnout: sensitivity to the misreport odds"

    def _findings(self) -> list[str]:
        ranges = []
        for name, rows in self._table["estimate"].groupby("quantity", sort=False):
            (low, first), *_, (high, last) = list(rows.droplevel("quantity").items()) * 2
            ranges.append(
                f"From {low:g} to {high:g} times the measured misreport odds, {name} goes from "
                f"{first:.1%} to {last:.1%}."
            )
        return [*ranges, "The survey's answers alone cannot say which multiple is right."]

    def _figures(self) -> dict[str, Figure]:
        return {"sensitivity": self.plot()}


def sensitivity(
    study: Study,
    refit: Callable[[Study], tuple[dict[str, pd.DataFrame], Sequence[ElectmodelsWarning]]],
    odds: Sequence[float],
    level: float,
) -> TurnoutSensitivity:
    """``refit`` gives the tables of the quantities, by name, and the doubts of their fit."""
    check_level(level)
    if not study.asked.is_corrected:
        raise InputError("This is the plain model, which has no misreport odds to scale.")
    multiples = np.unique(pd.to_numeric(pd.Series(as_names(odds)), errors="coerce"))  # type: ignore[arg-type]
    if not len(multiples) or not (np.isfinite(multiples) & (multiples > 0)).all():
        raise InputError(f"odds must be positive numbers, not {odds!r}.")
    tables, answers = {}, study.asked.answers
    doubts: list[ElectmodelsWarning] = []
    for multiple in map(float, multiples):
        data = study.data._replace(odds=np.asarray(multiple))
        parts, raised = refit(dataclasses.replace(study, data=data))
        doubts += [type(doubt)(f"At {multiple:g} times the odds: {doubt}") for doubt in raised]
        tables[multiple] = pd.concat(
            part.set_axis([name] if answers is None else [f"{name} of {each}" for each in answers])
            for name, part in parts.items()
        )
    table = pd.concat(tables, names=["odds", "quantity"]).swaplevel()
    order = np.argsort(pd.factorize(table.index.get_level_values("quantity"))[0], kind="stable")
    return TurnoutSensitivity(
        level=level, _table=table.iloc[order], dropped=study.dropped, warnings=tuple(doubts)
    )
