"""Sentences that the results share."""

from collections.abc import Hashable, Sequence

import pandas as pd

from electmodels._errors import MisfitWarning

MODEL = "Fraud mixture"
ORDINARY_POLITICS = 0.015
CAUTION = (
    "A pattern is not proof of fraud: strategic voting, coalitions and differences between places "
    "can leave the same trace, and fraud of other kinds leaves none."
)
FLAGGED = 0.5
_FEWEST_FOR_CHI_SQUARE = 50
_SHOWN_NAMES = {
    "fraud_votes": "suspect_votes",
    "fraud_share": "suspect_share",
    "manufactured_votes": "suspect_from_non_voters",
    "stolen_votes": "suspect_from_rivals",
    "leader_share_without_fraud": "leader_share_without_suspect",
}


def cautions(baseline: str) -> list[str]:
    normal = (
        "The Normal baseline reads skew, long tails and correlation as fraud, and flags many "
        "honest elections. Compare baseline='robust'."
    )
    return [normal, CAUTION] if baseline == "normal" else [CAUTION]


def shown(table: pd.DataFrame) -> pd.DataFrame:
    """The table under labels that do not state fraud as a fact."""
    return table.rename(index=_SHOWN_NAMES, columns=_SHOWN_NAMES)


def misfit_sentences(warnings: Sequence[Warning], share: float) -> list[str]:
    """What stands in place of the totals, if the model does not fit."""
    if not any(isinstance(doubt, MisfitWarning) for doubt in warnings):
        return []
    return [
        "The model does not fit these returns, so its estimates cannot be relied on. It puts "
        f"{share:.1%} of valid votes in its pattern, but it finds large patterns in some clean "
        "elections too. For a verdict, use electmodels.Forensics."
    ]


def risk_sentences(effects: pd.DataFrame | None) -> list[str]:
    if effects is None:
        return []
    sentences = []
    for term in effects.index.unique("term"):
        (odds, low, high), _, _, (points, *_) = effects.loc[term].to_numpy()
        if pd.notna(odds + low + high):
            sentences.append(
                f"With {term}, a station's odds of the milder pattern are {odds:.2f} times as high "
                f"(95% interval {low:.2f} to {high:.2f}), and the leader's share differs by "
                f"{100 * points:+.1f} points through the pattern."
            )
    return (
        [*sentences, "A trait that shifts honest returns can pass for a risk."] if sentences else []
    )


def no_evidence_sentence(upper: float) -> str:
    limit = "The posterior gives an upper limit."
    if pd.notna(upper):
        limit = f"Up to {upper:.1%} of valid votes could be in a pattern too faint to show."
    return f"It therefore gives no number of votes. {limit}"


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
        f"or {stated('fraud_share', '.2%')} of valid votes. If the pattern is fraud, "
        f"{estimates['manufactured_votes']:,.0f} of them came from non-voters and "
        f"{estimates['stolen_votes']:,.0f} from other parties.",
        f"Without them its share would be {stated('leader_share_without_fraud', '.1%')}, against "
        f"{used['leader'].sum() / used['valid'].sum():.1%} reported.",
        f"{(used['p_none'] < FLAGGED).sum():,} of {len(used):,} units fit the pattern better than "
        "the honest distribution. The intervals take the model as true.",
    ]
    if estimates["fraud_share"] < ORDINARY_POLITICS:
        sentences.append(
            f"By the paper's rule of thumb, up to {ORDINARY_POLITICS:.1%} of votes may be ordinary "
            "politics, and this is less."
        )
    return sentences
