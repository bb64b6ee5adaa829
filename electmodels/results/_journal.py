"""Several fits side by side, as a journal prints them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from electmodels._errors import InputError, check_count, check_flag, described
from electmodels.data._labels import Captions
from electmodels.results._estimate import draws_table
from electmodels.results._fit import Fit
from electmodels.results._posterior import Posterior
from electmodels.results._typesetting import Table

_STARRED_LEVELS = (0.05, 0.01, 0.001)


def table(
    fits: Mapping[str, Fit | Posterior] | Sequence[Fit | Posterior] | Fit | Posterior,
    *,
    stars: bool = False,
    digits: int = 3,
    labels: Mapping[str, str] | None = None,
    notes: str | Sequence[str] = (),
) -> Table:
    """A regression table of fits or posteriors, with standard errors beneath the estimates.

    A vote-choice model has a column for each party. Every warning of a fit becomes a note.

    Args:
        fits: By column heading, or in a list to be numbered.
        stars: Mark two-sided p-values below 0.05, 0.01 and 0.001. A posterior has none.
        digits: Decimal places. A number that would round to zero keeps two significant digits.
        labels: What to print for a variable, in place of its name or the label from its file.
        notes: Further notes, to come last.
    """
    check_flag("stars", stars)
    check_count("digits", digits, least=0)
    fits = [fits] if isinstance(fits, Fit | Posterior) else fits
    if isinstance(fits, list | tuple):
        fits = {f"({number})": fit for number, fit in enumerate(fits, 1)}
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("table needs fits by name, such as {'Reported': model.fit()}.")
    captions = Captions()
    for name, fit in fits.items():
        if not isinstance(fit, Fit | Posterior):
            raise InputError(f"{name!r} must be a fit or a posterior, not {type(fit).__name__}.")
        captions |= fit._captions()
    captions |= Captions(dict(labels or {}))

    parts = {str(name): _cells(fit, stars, digits) for name, fit in fits.items()}
    body = captions.labelled(pd.concat(parts, axis=1, sort=False)).fillna("")
    statistics = pd.DataFrame({str(name): _statistics(fit) for name, fit in fits.items()})
    statistics = statistics.dropna(how="all").fillna("")
    own = [notes] if isinstance(notes, str) else list(notes)
    return Table(body, statistics, (*_notes(fits, stars), *own))


def _estimates(fit: Fit | Posterior) -> pd.DataFrame:
    if isinstance(fit, Fit):
        found = fit.summary()
        if "p_value" not in found and "std_error" in found:
            found["p_value"] = 2 * ndtr(-(found["estimate"] / found["std_error"]).abs())
    else:
        draws = fit._parameter_table()
        found = draws_table(draws, draws.columns)
    return found.reindex(columns=["estimate", "std_error", "p_value"])


def _cells(fit: Fit | Posterior, stars: bool, digits: int) -> pd.DataFrame:
    """Terms by parties, where each term has a row of estimates and a row of errors."""

    def number(value: float) -> str:
        is_lost = value != 0 and round(value, digits) == 0
        return "" if np.isnan(value) else f"{value:.2g}" if is_lost else f"{value + 0:,.{digits}f}"

    parties, cells = [str(party) for party in fit._party_columns()], {}
    for name, row in _estimates(fit).iterrows():
        party = next((party for party in parties if str(name).endswith(f"[{party}]")), None)
        term = str(name) if party is None else str(name)[: -len(party) - 2]
        column, error = party or ("All" if parties else ""), number(row["std_error"])
        marks = "*" * stars * sum(row["p_value"] < level for level in _STARRED_LEVELS)
        cells[term, False, column] = number(row["estimate"]) + marks
        cells[term, True, column] = error and f"({error})"
    rows = pd.MultiIndex.from_tuples(dict.fromkeys(key[:2] for key in cells))
    wide = pd.Series(cells).unstack().reindex(rows)
    return wide[[column for column in dict.fromkeys([*parties, "All", ""]) if column in wide]]


def _statistics(fit: Fit | Posterior) -> pd.Series:
    names = ["Observations", "Log-likelihood", "AIC", "BIC"]
    if isinstance(fit, Posterior):
        return pd.Series(None, names, object)
    return pd.Series(
        [f"{fit.n_obs:,}", *(f"{x:,.1f}" for x in (fit.loglik, fit.aic, fit.bic))], names
    )


def _notes(fits: Mapping[str, Fit | Posterior], stars: bool) -> list[str]:
    by_method: dict[str, list[str]] = {}
    for name, fit in fits.items():
        by_method.setdefault(fit._estimation(), []).append(str(name))
    notes = [
        f"{', '.join(names)}: {method}."
        if len(by_method) > 1
        else f"{method[0].upper()}{method[1:]}."
        for method, names in by_method.items()
    ]
    if stars:
        notes.append("Stars mark p < 0.05 (*), p < 0.01 (**) and p < 0.001 (***).")
    return notes + [f"{name}: {described(w)}" for name, fit in fits.items() for w in fit.warnings]
