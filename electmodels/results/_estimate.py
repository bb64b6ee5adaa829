"""A number with its interval, and tables of them."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri

from electmodels._errors import check_level


@dataclass(frozen=True)
class Estimate:
    """A point estimate, its standard error, and an interval with coverage ``level``."""

    estimate: float
    std_error: float
    lower: float
    upper: float
    level: float = 0.95

    def __float__(self) -> float:
        return self.estimate

    def __format__(self, spec: str) -> str:
        estimate, lower, upper = (
            format(value, spec or ".4g") for value in (self.estimate, self.lower, self.upper)
        )
        return f"{estimate} ({100 * self.level:g}% interval {lower} to {upper})"

    def __repr__(self) -> str:
        return format(self)


def wald_table(estimate: Any, std_error: Any, index: Any, level: float = 0.95) -> pd.DataFrame:
    """Normal intervals, in the columns that every table of estimates has."""
    check_level(level)
    centre, spread = np.asarray(estimate, float), np.asarray(std_error, float)
    margin = ndtri((1 + level) / 2) * spread
    return _table(centre, spread, centre - margin, centre + margin, index)


def with_p_values(table: pd.DataFrame, null: Any = 0) -> pd.DataFrame:
    """Two-sided, for estimates that are Normal."""
    return table.assign(p_value=2 * ndtr(-((table["estimate"] - null) / table["std_error"]).abs()))


def symmetric_in(
    scale: Literal["log", "logit"], table: pd.DataFrame, rows: Any = True
) -> pd.DataFrame:
    """Normal intervals redrawn on a scale that keeps them above 0, or between 0 and 1."""
    estimate, *ends = (table[name].to_numpy() for name in ("estimate", "lower", "upper"))
    slope = estimate * (1 - estimate) if scale == "logit" else estimate
    with np.errstate(all="ignore"):
        reach = (ends - estimate) / slope
        redrawn = expit(logit(estimate) + reach) if scale == "logit" else estimate * np.exp(reach)
    lower, upper = np.where(rows & ~np.isnan(ends), np.where(slope > 0, redrawn, estimate), ends)
    return table.assign(lower=lower, upper=upper)


def within(lower: np.ndarray, upper: np.ndarray, table: pd.DataFrame) -> pd.DataFrame:
    """Normal intervals redrawn between each row's bounds, of which either may be infinite."""
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    origin = np.select([has_lower, has_upper], [lower, upper], 0)[:, None]
    unit = np.select([has_lower & has_upper, has_upper], [upper - lower, -1], 1)[:, None]
    scaled = (table[["estimate", "lower", "upper"]] - origin) / unit
    scaled = symmetric_in("log", scaled, has_lower ^ has_upper)
    scaled = symmetric_in("logit", scaled, has_lower & has_upper)
    ends = np.sort(scaled[["lower", "upper"]].to_numpy() * unit + origin)
    return table.assign(lower=ends[:, 0], upper=ends[:, 1])


def draws_table(draws: Any, index: Any, level: float = 0.95, estimate: Any = None) -> pd.DataFrame:
    """Equal-tailed intervals from draws along the first axis, about their mean by default."""
    check_level(level)
    values = np.asarray(draws, float).reshape(len(draws), -1)
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
    centre = values.mean(axis=0) if estimate is None else np.asarray(estimate, float).ravel()
    return _table(centre, values.std(axis=0, ddof=1), lower, upper, index)


def percentile_p_values(draws: np.ndarray) -> np.ndarray:
    """The two-sided level at which each column's equal-tailed interval just reaches zero."""
    ordered = np.sort(draws * np.where(np.median(draws, axis=0) < 0, -1, 1), axis=0)
    shares = np.linspace(0, 1, len(draws))
    below = np.array([np.interp(0, column, shares) for column in ordered.T])
    # With no draw across zero the p-value is only known to be small.
    return np.clip(2 * below, min(1 / len(draws), 0.04), 1)


def row_estimate(table: pd.DataFrame, level: float = 0.95, label: Any = None) -> Estimate:
    """One row of such a table, the first by default."""
    row = table.iloc[0] if label is None else table.loc[label]
    return Estimate(*(float(row[name]) for name in _COLUMNS), level=level)  # type: ignore[misc]


_COLUMNS = ("estimate", "std_error", "lower", "upper")


def _table(estimate: Any, std_error: Any, lower: Any, upper: Any, index: Any) -> pd.DataFrame:
    columns = dict(zip(_COLUMNS, (estimate, std_error, lower, upper), strict=True))
    return pd.DataFrame(columns, index=index)


def with_headlines(headlines: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    """A table of estimates above a fit's or a posterior's summary, under that one's columns."""
    return pd.concat([headlines.set_axis(summary.columns[: len(_COLUMNS)], axis=1), summary])


def q_values(p_values: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's adjustment, over those that are not NaN."""
    from scipy.stats import false_discovery_control  # slow to import

    adjusted, tested = p_values.copy(), ~np.isnan(p_values)
    adjusted[tested] = false_discovery_control(p_values[tested])
    return adjusted
