"""Sequential likelihood-ratio tests for the predictors of preference (Tables 1 and 2)."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from electmodels._errors import ElectmodelsWarning, listing
from electmodels._types import Axes, Colours, Figure
from electmodels.data._columns import dropped_warnings
from electmodels.models.strategic._fitting import fit_survey
from electmodels.models.strategic._results import share_columns
from electmodels.models.strategic._survey import Survey
from electmodels.results._result import Result


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PredictorTests(Result):
    """What ``predictor_tests`` gives."""

    _table: pd.DataFrame
    _likelihood: str

    def summary(self) -> pd.DataFrame:
        """A row per model, by ``direction`` ("add" or "drop") and ``step``.

        ``df``, ``chi2`` and ``p_value`` test a model against the row above, so the first row of
        each direction has none. ``strategic_share``, ``lower`` and ``upper`` are the mixture's
        with those predictors.
        """
        return self._table

    def plot(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """How the strategic share depends on the predictors."""
        from electmodels.models.strategic import _plots

        table = self._table.droplevel("direction").rename(columns={"strategic_share": "estimate"})
        return _plots.percent_plot(
            table, "Strategic share by the predictors of preference", ax, colours
        )

    def _title(self) -> str:
        return f"Predictors of preference: likelihood-ratio tests of the {self._likelihood}"

    def _findings(self) -> list[str]:
        shares = self._table["strategic_share"]
        return [
            f"The strategic share ranges from {shares.min():.1%} to {shares.max():.1%} with the "
            "predictors. Each test depends on the steps before it, so their order matters."
        ]


def sequential_tests(
    survey_of: Callable[[str], Survey],
    baseline: str,
    steps: Mapping[str, str],
    *,
    mixture: bool,
    seed: int,
    dropped: dict[str, int],
) -> PredictorTests:
    formulas = list(steps.values())

    def joined(kept: list[str]) -> str:
        return " + ".join(f"({formula})" for formula in (baseline, *kept))

    def in_turn(word: str) -> list[tuple[int, str]]:
        # The steps accumulate, which a bare "without" would hide.
        return [(n + 1, f"{'also ' if n else ''}{word} {label}") for n, label in enumerate(steps)]

    models = {("add", "baseline"): joined([])}
    models |= {("add", step): joined(formulas[:done]) for done, step in in_turn("with")}
    models["drop", "full"] = joined(formulas)
    models |= {("drop", step): joined(formulas[done:]) for done, step in in_turn("without")}

    full = survey_of(joined(formulas))
    rows: dict[str, dict[str, Any]] = {}
    troubled: dict[tuple[type[ElectmodelsWarning], str], list[str]] = {}
    for (_, step), formula in models.items():
        if formula in rows:
            continue
        survey = _widened(survey_of(formula), len(full.preference_terms))
        fit = fit_survey(survey)
        loglik, df, doubts = fit.loglik, fit.df, [*fit.warnings]
        if not mixture:
            logit = fit_survey(survey.sincere_only())
            loglik, df = logit.loglik, logit.df
            doubts += logit.warnings
        rows[formula] = {"resid_df": df, "deviance": -2 * loglik}
        rows[formula] |= share_columns(fit.strategic_share(seed=seed))
        for category, message in dict.fromkeys((type(doubt), str(doubt)) for doubt in doubts):
            troubled.setdefault((category, message), []).append(step)

    index = pd.MultiIndex.from_tuples(models, names=["direction", "step"])
    table = pd.DataFrame([rows[formula] for formula in models.values()], index)
    table["resid_df"] = full.electorate.considered[0].sum() - len(full.voters) - table["resid_df"]
    changes = table[["resid_df", "deviance"]].groupby("direction").diff().abs()
    # Unequal weights inflate a deviance by about Kish's design effect.
    chi2 = changes["deviance"] / np.mean(full.electorate.weights**2)
    if full.drawn:  # Rao and Scott's first-order correction, by the terms' mean design effect
        widest = fit_survey(full if mixture else full.sincere_only()).design_effects
        chi2 = changes["deviance"] / pd.Series(widest).iloc[: len(full.preference_terms)].mean()
    p_values = chdtrc(changes["resid_df"], chi2).mask(changes["resid_df"] == 0, 1.0)
    tests = pd.DataFrame({"df": changes["resid_df"], "chi2": chi2, "p_value": p_values})
    doubts = [kind(f"At {listing(at, most=4)}: {text}") for (kind, text), at in troubled.items()]
    return PredictorTests(
        _table=pd.concat([table.iloc[:, :2], tests, table.iloc[:, 2:]], axis=1),
        _likelihood="mixture" if mixture else "conditional logit",
        dropped=dropped,
        warnings=(*dropped_warnings(dropped, "voters"), *doubts),
    )


def _widened(survey: Survey, terms: int) -> Survey:
    """With idle terms of zeros added, so that all the models share one compilation."""
    extra = max(terms - len(survey.preference_terms), 0)
    attributes = np.pad(survey.electorate.attributes, [(0, extra), (0, 0), (0, 0)])
    return dataclasses.replace(
        survey,
        electorate=dataclasses.replace(survey.electorate, attributes=attributes),
        preference_terms=survey.preference_terms + ("",) * extra,
    )
