"""From a user's table to checked units, with a reason for every row that is left out."""

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from electmodels._errors import ElectmodelsWarning, IdentificationWarning, InputError, listing
from electmodels.data._collinearity import inflation, require_full_rank
from electmodels.data._columns import (
    as_names,
    as_table,
    count_reasons,
    dropped_warnings,
    exclusion_reasons,
    matched_columns,
)
from electmodels.data._counts import count_column, refuse_long_form
from electmodels.data._totals import totals_rows
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._baselines import Baseline
from electmodels.models.fraud._quantities import UNIT_RESULTS

FEWEST_UNITS = 20
_UNITS_PER_TERM = 4
TOTALS_REASON = "totals of other rows"
KINDS = ("incremental", "extreme")
_COUNTS = ("eligible", "valid", "leader")


@dataclass(frozen=True)
class Selection:
    """Some rows of the returns, with their leader, and the usable ones as units.

    Attributes:
        counts: Every row's eligible, valid and leader votes, as three rows.
        reasons: Why each row is left out, or "".
        used: The rows that ``units`` hold, in canonical order.
        terms: The covariate terms, which ``units`` hold centred and divided by their ``spreads``.
        risk_terms: Likewise the terms of the risk formula, which follow them.
    """

    index: pd.Index
    leader: Hashable
    counts: np.ndarray
    reasons: np.ndarray
    used: np.ndarray
    units: Units
    terms: tuple[str, ...]
    risk_terms: tuple[str, ...]
    spreads: np.ndarray
    dropped: dict[str, int]
    warnings: tuple[ElectmodelsWarning, ...]

    def names(self, baseline: Baseline) -> list[str]:
        """The parameters' names: the baseline's, then the covariates' effects."""
        own = (coordinate.name for coordinate in baseline.coordinates)
        centres = (f"{centre}:{term}" for centre in ("tau", "nu") for term in self.terms)
        return [*own, *centres, *(f"{kind}:{term}" for kind in KINDS for term in self.risk_terms)]

    def adapted(self, baseline: Baseline) -> Baseline:
        return dataclasses.replace(baseline, risks=len(self.risk_terms))

    def in_table_order(self, values: np.ndarray) -> np.ndarray:
        """Values of the units, along the last axis, in the order of the table's usable rows."""
        return values[..., np.argsort(self.used)]

    def table(self, results: np.ndarray) -> pd.DataFrame:
        """The counts and UNIT_RESULTS of every row, which are empty for a row left out."""
        values = np.full((len(UNIT_RESULTS), len(self.index)), np.nan)
        values[:, self.used] = results
        return unit_table(self.index, self.counts, values, self.reasons)


def unit_table(
    index: pd.Index, counts: np.ndarray, results: np.ndarray, reasons: np.ndarray
) -> pd.DataFrame:
    table = pd.DataFrame(np.vstack([counts, results]).T, index, [*_COUNTS, *UNIT_RESULTS])
    table["left_out"] = pd.array(reasons, dtype="str")
    return table


def units_of(table: pd.DataFrame, covariates: np.ndarray | None = None) -> Units:
    """The usable rows of a unit table, in its order."""
    eligible, valid, leader = table[list(_COUNTS)].to_numpy()[table["p_none"].notna()].T
    covariates = np.zeros((len(valid), 0)) if covariates is None else covariates
    return Units(eligible, valid, leader, covariates, np.ones(len(valid)))


class Returns:
    """A table whose count columns have been read and checked."""

    def __init__(
        self,
        table: pd.DataFrame,
        eligible: str,
        valid: str,
        leader: str | Sequence[str],
        covariates: str | None,
        risk: str | None = None,
    ) -> None:
        table = as_table(table)
        self.leaders = as_names(leader)
        if not self.leaders:
            raise InputError("Name at least one column as the leader.")
        self.columns, self.formula = [eligible, valid, *self.leaders], covariates
        self.risk, read = risk, []
        formulas = [formula for formula in (covariates, risk) if formula is not None]
        for formula in formulas:
            from electmodels.data._formulas import formula_columns

            read += formula_columns(formula)
        self.table = matched_columns(table, [*self.columns, *read]).copy(deep=False)
        refuse_long_form(self.table, eligible, valid, self.leaders)
        columns = [count_column(self.table, name) for name in self.columns]
        repeated = {name for name in self.columns if self.columns.count(name) > 1}
        if repeated:
            raise InputError(
                f"Column {listing(repeated)} is named twice among eligible, valid and leader."
            )
        self._counts, self._words = (np.array(part) for part in zip(*columns, strict=True))
        self._totals = totals_rows(self.table, self._counts.T)
        self._incomplete, self._designs = np.zeros(len(table), bool), {}
        if formulas:
            from electmodels.data._formulas import build_design, missing_rows

            self._incomplete = np.any([missing_rows(self.table, f) for f in formulas], axis=0)
            usable = self.table[self.screened(np.arange(len(table)))[2] == ""]
            if len(usable):  # learnt once, for every group
                self._designs = {f: build_design(f, usable, intercept=False)[0] for f in formulas}

    @property
    def party_votes(self) -> np.ndarray:
        """A row for each of ``leaders``, NaN where a count is missing."""
        return self._counts[2:]

    def screened(
        self, rows: np.ndarray, leader: str | None = None
    ) -> tuple[Hashable, np.ndarray, np.ndarray]:
        """The leader of some rows, their counts, and the reason to leave out each one."""
        counts, words = self._counts[:, rows], self._words[:, rows]
        eligible, valid = counts[:2]
        plausible = ~self._totals[rows] & (valid > 0) & (valid <= eligible)
        votes = np.nansum(counts[2:, plausible], axis=1)
        best = min(range(len(votes)), key=lambda n: (-votes[n], str(self.leaders[n])))
        best = best if leader is None else self.leaders.index(leader)
        counts, words = counts[[0, 1, 2 + best]], words[[0, 1, 2 + best]]
        reasons = exclusion_reasons(
            {
                TOTALS_REASON: self._totals[rows],
                "words in place of a count": np.asarray(words.any(axis=0)),
                "a missing count": np.isnan(counts).any(axis=0),
                "no register": eligible == 0,
                "no votes": valid == 0,
                "more votes than voters": valid > eligible,
                "more votes for the leader than valid votes": counts[2] > valid,
                "a missing covariate": self._incomplete[rows],
            }
        )
        return self.leaders[best], counts, reasons

    def select(self, rows: np.ndarray, named: str | None = None) -> Selection:
        """The units among some rows. Raises an InputError if they cannot be fitted."""
        leader, counts, reasons = self.screened(rows, named)
        dropped, used = count_reasons(reasons), np.flatnonzero(reasons == "")
        _require_enough(len(used), FEWEST_UNITS, dropped)
        if not counts[2, used].any():
            raise InputError(f"The leader, {leader!r}, has no votes in any usable row.")
        matrix, spreads, terms, doubts = self._terms(self.formula, "covariate", rows[used])
        risks, risk_spreads, risk_terms, risk_doubts = self._terms(self.risk, "risk", rows[used])
        matrix, spreads = np.hstack([matrix, risks]), np.r_[spreads, risk_spreads]
        _require_enough(len(used), FEWEST_UNITS + _UNITS_PER_TERM * len(spreads), dropped)
        units = Units._make([*counts[:, used], matrix, np.ones(len(used)), None])
        order = units.canonical_order()
        matrix = matrix[order]
        return Selection(
            index=self.table.index[rows],
            leader=leader,
            counts=counts,
            reasons=reasons,
            used=used[order],
            units=units.take(order)._replace(covariates=(matrix - matrix.mean(axis=0)) / spreads),
            terms=terms,
            risk_terms=risk_terms,
            spreads=spreads,
            dropped=dropped,
            warnings=(*dropped_warnings(dropped), *doubts, *risk_doubts),
        )

    def _terms(
        self, formula: str | None, what: str, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, tuple[str, ...], list[IdentificationWarning]]:
        if formula is None:
            return np.zeros((len(rows), 0)), np.zeros(0), (), []
        from electmodels.data._formulas import build_design

        design, matrix = build_design(
            formula, self.table.iloc[rows], intercept=False, like=self._designs.get(formula)
        )
        # A covariate is often constant within one district, which should not cost it its fit.
        varies = np.ptp(matrix, axis=0) > 0
        names = np.array(design.columns, dtype=object)
        matrix, terms = matrix[:, varies], tuple(names[varies])
        require_full_rank(matrix - matrix.mean(axis=0), terms, f"{what} formula")
        message = f"{listing(names[~varies])} is the same in every unit, so it has no effect here."
        doubts = [] if varies.all() else [IdentificationWarning(message)]
        # A raw year and its square need effects far beyond the usual bounds, which cancel.
        widening = inflation(matrix, design.relatives()[np.ix_(varies, varies)])
        spreads = np.sort(matrix, axis=0).std(axis=0) / np.where(widening > 10, widening, 1)
        return matrix, spreads, terms, [*doubts, *design.warnings]


def _require_enough(usable: int, needed: int, dropped: dict[str, int]) -> None:
    if usable < needed:
        why = "".join(f" {doubt}" for doubt in dropped_warnings(dropped))
        raise InputError(
            f"Too few rows: {usable:,} usable, where the fraud mixture needs {needed:,}.{why}"
        )
