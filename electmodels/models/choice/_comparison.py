"""Several fits of the same voters side by side, as in the paper's Tables 3 and 4."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from electmodels._errors import InputError, warn
from electmodels.models.choice import _resampling
from electmodels.models.choice._classes import Classes
from electmodels.models.choice._fitting import unpenalised_fit
from electmodels.models.choice._people import person_codes, require_constant
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._results import PointFit
from electmodels.models.choice._search import starts_at_best
from electmodels.models.choice._variant import Variant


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
        # A panel's folds hold out whole people, in the other fits too.
        lead = next((fit._problem for fit in fits.values() if fit._problem.panel), first)
        held_out, doubts = _resampling.stratified_folds(lead, folds, seed)
        by_voter = held_out[:, person_codes(lead.choices, lead.panel)[0]]
        totals = []
        for name, fit in fits.items():
            own = fit._problem
            firsts = require_constant(by_voter.T, "fold", own.choices, own.panel)
            deviances, unconverged = fit._held_out_deviance(by_voter[:, firsts])
            totals.append(deviances.sum())
            doubts += [type(doubt)(f"For {name!r}, {doubt}") for doubt in unconverged]
        table.insert(0, "cv", totals)
        for doubt in doubts:
            warn(doubt)
    return table.rename_axis("model")


def classes_table(problem: Problem, classes: Classes, most: int, prior: bool) -> pd.DataFrame:
    rows = []
    for count in range(1, most + 1):
        own = dataclasses.replace(problem, variant=dataclasses.replace(classes, count=count))
        own = own if count > 1 else dataclasses.replace(problem, variant=Variant(), panel=None)
        fit = unpenalised_fit(own, prior, None)
        row: dict[str, Any] = {"loglik": fit.loglik, "df": fit.df, "aic": fit.aic, "bic": fit.bic}
        if count > 1:
            chances = fit.class_probabilities().to_numpy()
            row["smallest"] = fit.class_shares()["estimate"].min()
            row["entropy"] = 1 - entr(chances).sum(axis=1).mean() / np.log(count)
            row["starts_at_best"] = starts_at_best(own, prior)
        rows.append(row | {"warnings": " ".join(map(str, fit.warnings))})
    table = pd.DataFrame(rows, pd.RangeIndex(1, most + 1, name="classes"))
    return table[[*table.columns.drop("warnings"), "warnings"]].astype({"starts_at_best": "Int64"})
