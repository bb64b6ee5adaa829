"""Sentences and the table by term and party that describe a result."""

import numpy as np
import pandas as pd

from electmodels.models.choice._problem import Problem

LIMITS = "Coefficients describe associations among these voters; they are not causal effects."
_STARS = {0.001: "***", 0.01: "**", 0.05: "*"}


def clearest_effects(problem: Problem, table: pd.DataFrame) -> list[str]:
    """From the parameters' estimates and 95% intervals."""
    effects = table[problem.in_role("effect")]
    effects = effects.dropna(subset=["lower", "upper"])
    clear = effects[(effects["lower"] > 0) | (effects["upper"] < 0)]
    if not len(effects):
        return []
    sentence = f"{len(clear)} of {len(effects)} effects have a 95% interval that excludes zero."
    if len(clear):
        ratios = (clear["estimate"] / clear["std_error"]).abs().to_numpy()
        named = ", ".join(
            f"{name} {row.estimate:.3g} ({row.lower:.3g} to {row.upper:.3g})"
            for name, row in clear.iloc[np.argsort(-ratios)[:3]].iterrows()
        )
        sentence += f" The clearest: {named}."
    return [sentence]


def constraint_sentence(problem: Problem, penalised: bool) -> str:
    if problem.constraint == "reference":
        return f"Voter terms are relative to {problem.reference}."
    if problem.constraint == "none" and penalised:
        return "Only the differences between parties in a voter term affect the vote."
    return "Each voter term sums to zero over the parties."


def stars(p_value: float) -> str:
    return next((mark for bound, mark in _STARS.items() if p_value < bound), "")


def by_party(problem: Problem, summary: pd.DataFrame) -> pd.DataFrame:
    """Terms by parties, each cell an estimate with its stars and standard error."""

    def cell(row: pd.Series) -> str:
        if row["estimate"] == 0:
            return "0"
        text = _number(row["estimate"])
        if np.isnan(row.get("std_error", np.nan)):
            return text
        return f"{text}{stars(row['p_value'])} ({_number(row['std_error'])})"

    cells = np.array(["0", *(cell(row) for _, row in summary.iterrows())], object)
    table = problem.frame(cells[problem.from_params(np.arange(1, len(cells))).astype(int)])
    # A richer logit's own parameters belong to no party.
    is_own = np.arange(len(table)) >= problem.variant.copies * len(problem.terms.names)
    table.iloc[is_own & problem.rows.of_kind("generic"), 1:] = ""
    return problem.terms.captions.labelled(table[~problem.rows.in_role("held")])


def _number(value: float) -> str:
    return f"{value:.3f}" if 0.001 <= abs(value) < 1000 else f"{value:.2g}"
