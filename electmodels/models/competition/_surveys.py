"""From a survey's placement questions to the two tables of a race."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from electmodels._errors import InputError, check_option
from electmodels.data._columns import (
    as_names,
    as_table,
    matched_columns,
    numeric_column,
    require_columns,
)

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
