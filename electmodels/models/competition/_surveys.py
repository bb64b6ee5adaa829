"""From a survey, or a fitted choice model, to the arguments of a race."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_option, listing
from electmodels.data._columns import (
    as_names,
    as_table,
    matched_columns,
    numeric_column,
    require_columns,
)
from electmodels.data._formulas import INTERCEPT
from electmodels.models.competition._options import FittedEffects

LOGIT_SIGMA = float(np.pi / np.sqrt(6))  # the standard deviation of a Gumbel error
_AVERAGES = {
    "mode": lambda answers: answers.mode().mean(),  # tied modes are averaged
    "median": pd.Series.median,
    "mean": pd.Series.mean,
}


def placements(
    survey: pd.DataFrame,
    *,
    issues: Sequence[str],
    candidates: Sequence[str],
    own: str = "self_{issue}",
    perceived: str = "{candidate}_{issue}",
    average: str = "mode",
    entrant: str | None = None,
    keep: str | Sequence[str] = (),
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Ideal points and candidates' positions from a survey's placement questions.

    Args:
        survey: One row a respondent.
        issues: The issues' names.
        candidates: The candidates whom respondents placed.
        own: The pattern of the columns in which respondents place themselves.
        perceived: The pattern of the columns in which they place a candidate.
        average: How the answers that were given make a candidate's position, unweighted: "mode",
            as in the paper, "median" or "mean".
        entrant: The name of a further candidate, who is put at the mean respondent.
        keep: Further columns to keep beside the ideal points, such as weights.
    """
    survey = as_table(survey, "The survey")
    check_option("average", average, _AVERAGES)
    issues, kept = as_names(issues), as_names(keep)

    def answers(pattern: str, **parts: Any) -> pd.Series:
        if not isinstance(pattern, str) or any(f"{{{part}}}" not in pattern for part in parts):
            needed = " and ".join(f"{{{part}}}" for part in parts)
            raise InputError(f"The column pattern {pattern!r} must contain {needed}.")
        for part, value in parts.items():
            pattern = pattern.replace(f"{{{part}}}", str(value))
        return pd.Series(numeric_column(matched_columns(survey, [pattern]), pattern), survey.index)

    voters = pd.DataFrame({issue: answers(own, issue=issue) for issue in issues})
    rows = {
        name: [_AVERAGES[average](answers(perceived, candidate=name, issue=k)) for k in issues]
        for name in as_names(candidates)
    }
    if entrant is not None:
        if entrant in rows:
            raise InputError(f"The entrant {entrant!r} is already among the candidates.")
        rows[entrant] = list(voters.mean())
    survey = matched_columns(survey, kept)
    require_columns(survey, kept)
    positions = pd.DataFrame.from_dict(rows, orient="index", columns=issues)
    return pd.concat([voters, survey[kept]], axis=1), positions.rename_axis("candidate")


def fitted_options(fit: Any, positions: pd.DataFrame) -> dict[str, Any]:
    """The saliences, valences and covariate effects of a fitted ``VoteChoice``."""
    if not hasattr(fit, "coefficients") or not hasattr(fit, "issues"):
        raise InputError(f"fit must be a fitted VoteChoice, not {type(fit).__name__}.")
    positions = as_table(positions, "positions")
    coefficients, issues = fit.coefficients, list(fit.issues)
    for what, fitted, given in (
        ("issues", issues, list(positions.columns)),
        ("parties", list(coefficients.columns), list(positions.index)),
    ):
        unmatched = [name for name in given if name not in fitted]
        # Leaving a party out is a fair question; leaving an issue out would change the valences.
        unmatched += [name for name in fitted if name not in given and what == "issues"]
        if unmatched:
            raise InputError(
                f"The fit and the positions differ in the {what} {listing(unmatched)}. "
                f"The fit has {listing(fitted) or 'none'}."
            )
    table = coefficients[list(positions.index)]
    return {
        "sigma": LOGIT_SIGMA,
        "issues": list(positions.columns),
        "salience": table.loc[issues],
        "valence": table.loc[INTERCEPT] if INTERCEPT in table.index else None,
        "covariates": FittedEffects(
            table.drop([INTERCEPT, *issues], errors="ignore"),
            fit._voter_designs() if hasattr(fit, "_voter_designs") else [],
        ),
    }
