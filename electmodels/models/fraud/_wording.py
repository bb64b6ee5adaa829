"""Sentences that the results share."""

from collections.abc import Hashable

import pandas as pd

MODEL = "Fraud mixture"
ORDINARY_POLITICS = 0.015
CAUTION = (
    "A pattern is not proof of fraud: strategic voting, coalitions and differences between places "
    "can leave the same trace, and fraud of other kinds leaves none."
)
FLAGGED = 0.5
_FEWEST_FOR_CHI_SQUARE = 50


def cautions(baseline: str) -> list[str]:
    normal = (
        "The Normal baseline reads skew, long tails and correlation as fraud, and flags many "
        "honest elections. Compare baseline='robust'."
    )
    return [normal, CAUTION] if baseline == "normal" else [CAUTION]


def p_value_cautions(baseline: str, units: int) -> list[str]:
    if baseline != "normal" or units >= _FEWEST_FOR_CHI_SQUARE:
        return []
    return [
        f"Below {_FEWEST_FOR_CHI_SQUARE} units the chi-square p-value is too small. A fit's "
        "test(resamples=199) gives a bootstrap one."
    ]


def totals_sentences(totals: pd.DataFrame, units: pd.DataFrame, leader: Hashable) -> list[str]:
    """The size of the pattern, from a table of totals with 95% intervals."""

    def stated(name: str, spec: str) -> str:
        estimate, lower, upper = totals.loc[name, ["estimate", "lower", "upper"]]
        if pd.isna(lower) or pd.isna(upper):
            return f"{estimate:{spec}} (no interval)"
        return f"{estimate:{spec}} (95% interval {lower:{spec}} to {upper:{spec}})"

    used = units[units["p_none"].notna()]
    estimates = totals["estimate"]
    sentences = [
        f"The model attributes {stated('fraud_votes', ',.0f')} votes for {leader} to the pattern, "
        f"or {stated('fraud_share', '.2%')} of valid votes: {estimates['manufactured_votes']:,.0f} "
        f"manufactured and {estimates['stolen_votes']:,.0f} stolen.",
        f"Without them its share would be {stated('leader_share_without_fraud', '.1%')}, against "
        f"{used['leader'].sum() / used['valid'].sum():.1%} reported.",
        f"{(used['p_none'] < FLAGGED).sum():,} of {len(used):,} units fit a fraud component better "
        "than the honest one. The intervals take the model as true.",
    ]
    if estimates["fraud_share"] < ORDINARY_POLITICS:
        sentences.append(
            f"By the paper's rule of thumb, up to {ORDINARY_POLITICS:.1%} of votes may be ordinary "
            "politics, and this is less."
        )
    return sentences
