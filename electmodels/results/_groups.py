"""One fit for each group of rows."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import (
    ConvergenceWarning,
    DataWarning,
    ElectmodelsWarning,
    InputError,
    listing,
    unknown,
)
from electmodels._runtime import in_parallel_shown
from electmodels._types import Axes, Colours, Figure
from electmodels.results._fit import Fit
from electmodels.results._result import Result


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GroupFits(Result):
    """What ``fit_by`` gives. ``result[label]`` is one group's fit.

    Attributes:
        labels: The groups.
        fits: Each group's fit, or None where there is none.
        notes: Why a group has no fit, or "".
    """

    labels: pd.Index
    fits: tuple[Any, ...]
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.labels)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.labels)

    def __getitem__(self, label: Hashable) -> Any:
        (position,) = self.labels.get_indexer([label])
        if position < 0:
            raise unknown("group", label, self.labels)
        if self.fits[position] is None:
            raise InputError(f"Group {label!r} has no fit: {self.notes[position]}")
        return self.fits[position]

    def summary(self) -> pd.DataFrame:
        """One row per group: its status, its estimates, and any warnings or reason for no fit."""
        return self._table

    @cached_property
    def _table(self) -> pd.DataFrame:
        rows = [
            {"status": "not fitted"}
            if fit is None
            else {"status": "ok" if fit.converged else "not converged"} | self._row(fit)
            for fit in self.fits
        ]
        notes = [
            note if fit is None else " ".join(map(str, fit.warnings))
            for fit, note in zip(self.fits, self.notes, strict=True)
        ]
        return pd.DataFrame(rows, index=self.labels).assign(note=notes)

    def plot(
        self, parameter: str | None = None, *, ax: Axes = None, colours: Colours = None
    ) -> Figure:
        """One parameter across the groups, the first by default."""
        from electmodels._plotting import interval_plot

        tables = [None if fit is None else fit.summary() for fit in self.fits]
        names = list({name: 0 for table in tables if table is not None for name in table.index})
        if not names:
            raise InputError("No group has a fit, so there is nothing to plot.")
        parameter = names[0] if parameter is None else parameter
        if parameter not in names:
            raise unknown("parameter", parameter, names)
        shown = [table is not None and parameter in table.index for table in tables]
        rows = [
            t.loc[parameter]
            for t, show in zip(tables, shown, strict=True)
            if show and t is not None
        ]
        return interval_plot(
            {parameter: pd.DataFrame(rows).set_axis(self.labels[shown])},
            title=self._title(),
            xlabel=f"{parameter}: estimate and 95% interval",
            ax=ax,
            colours=colours,
        )

    def _row(self, fit: Any) -> dict[str, Any]:
        return {"n_obs": fit.n_obs, "loglik": fit.loglik} | fit.params.to_dict()

    def _title(self) -> str:
        fitted = sum(fit is not None for fit in self.fits)
        names = ", ".join(map(str, self.labels.names))
        return f"Fits by {names}: {fitted:,} of {len(self):,} groups fitted"

    def _checks(self) -> dict[str, str]:
        statuses = self.summary()["status"].value_counts()
        return {f"Groups {name}": f"{n:,}" for name, n in statuses.items()} | super()._checks()

    def _figures(self) -> dict[str, Figure]:
        return {"groups": self.plot()} if any(fit is not None for fit in self.fits) else {}

    def _shown_table(self) -> pd.DataFrame:
        return self.summary().drop(columns="note")


def group_warnings(labels: pd.Index, fits: Sequence[Fit | None]) -> list[ElectmodelsWarning]:
    """One warning per kind of trouble, naming the groups, in place of hundreds."""
    troubled: dict[type[ElectmodelsWarning], list[Hashable]] = {}
    for label, fit in zip(labels, fits, strict=True):
        for category in dict.fromkeys(type(doubt) for doubt in (fit.warnings if fit else ())):
            troubled.setdefault(category, []).append(label)
    troubled.pop(DataWarning, None)  # dropped rows are reported once, for the whole table
    advice = "The summary's note column has the details."
    doubts = [
        category(
            f"{len(names):,} of the groups "
            f"{'did not converge' if category is ConvergenceWarning else 'raised this warning'}: "
            f"{listing(names, most=4)}. {advice}"
        )
        for category, names in troubled.items()
    ]
    unfitted = [label for label, fit in zip(labels, fits, strict=True) if fit is None]
    if unfitted:
        doubts.append(
            DataWarning(
                f"{len(unfitted):,} of the groups could not be fitted: "
                f"{listing(unfitted, most=4)}. {advice}"
            )
        )
    return doubts


def fit_each(
    rows: Sequence[np.ndarray], fit_rows: Callable[[np.ndarray], Fit], progress: bool | None
) -> tuple[list[Any], list[str]]:
    """Each group's quiet fit, or None and the reason. One that fails does not stop the rest."""

    def attempt(positions: np.ndarray) -> tuple[Fit | None, str]:
        try:
            return fit_rows(positions), ""
        except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
            return None, str(error)

    attempts = in_parallel_shown(attempt, rows, "groups", progress)
    return [fit for fit, _ in attempts], [note for _, note in attempts]


def fit_groups(
    labels: pd.Index,
    rows: Sequence[np.ndarray],
    fit_rows: Callable[[np.ndarray], Fit],
    *,
    dropped: dict[str, int],
    warnings: Sequence[ElectmodelsWarning] = (),
    progress: bool | None = None,
) -> GroupFits:
    fits, notes = fit_each(rows, fit_rows, progress)
    return GroupFits(
        labels=labels,
        fits=tuple(fits),
        notes=tuple(notes),
        dropped=dropped,
        warnings=(*warnings, *group_warnings(labels, fits)),
    )
