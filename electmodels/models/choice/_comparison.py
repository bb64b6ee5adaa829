"""Several fits of the same voters side by side, as in the paper's Tables 3 and 4."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from electmodels._errors import InputError, warn
from electmodels.models.choice import _resampling
from electmodels.models.choice._results import PointFit


def comparison_table(fits: Mapping[str, Any], folds: int | None, seed: int) -> pd.DataFrame:
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("compare needs a dict of fits by name, such as {'ML': model.fit()}.")
    for name, fit in fits.items():
        if not isinstance(fit, PointFit):
            raise InputError(f"{name!r} must be a result of fit(), select(), at() or refit().")
    first = next(iter(fits.values()))._problem
    for name, fit in fits.items():
        if not fit._problem.has_voters_of(first):
            raise InputError(
                f"{name!r} was fitted to other voters, votes or weights, so it is not "
                "comparable. Drop the voters with missing values before fitting any model."
            )
    rows = {name: (fit.aic, fit.bic, fit.df, fit.loglik) for name, fit in fits.items()}
    table = pd.DataFrame.from_dict(rows, "index", columns=["aic", "bic", "df", "loglik"])
    if folds is not None:
        held_out, doubts = _resampling.stratified_folds(first, folds, seed)
        totals = []
        for name, fit in fits.items():
            deviances, unconverged = fit._held_out_deviance(held_out)
            totals.append(deviances.sum())
            doubts += [type(doubt)(f"For {name!r}, {doubt}") for doubt in unconverged]
        table.insert(0, "cv", totals)
        for doubt in doubts:
            warn(doubt)
    return table.rename_axis("model")
