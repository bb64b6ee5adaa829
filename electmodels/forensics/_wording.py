"""An audit in plain sentences, none of which states fraud as a fact."""

import numpy as np
import pandas as pd

from electmodels.forensics._answers import Answers
from electmodels.forensics._evidence import CLUSTERING, HEAP_Z
from electmodels.forensics._integers import HEADLINE
from electmodels.forensics._ladder import LIKE_PLACES, NEIGHBOURS, POOLED
from electmodels.forensics._verdict import (
    ANOMALOUS,
    FEWEST_STATIONS,
    ORDINARY,
    Bars,
    Grounds,
    anomalous_share,
)
from electmodels.models.fraud._parts import risk_sentences

COMPARED_WITH = {
    POOLED: "the whole country",
    LIKE_PLACES: "like places",
    NEIGHBOURS: "neighbours",
}
PATTERN = (
    "The pattern sought is the one that ballot stuffing leaves: stations where turnout and the "
    "leader's share are both higher than expected."
)
BLIND_SPOTS = (
    "Counts cannot show padded registers, destroyed ballots, pressure on voters, an unfair "
    "campaign, or changes that lift all stations alike. A pattern is not proof of fraud, and its "
    "absence is not proof of a fair election."
)
INNOCENT = (
    "A strong local campaign, a home-town candidate or tactical voting can raise turnout and one "
    "party's share together.",
    "Stations in hospitals, barracks, prisons and abroad, and those whose register is made on the "
    "day, differ from their neighbours for honest reasons.",
    "An out-of-date register, a copying error or a wrongly chosen column can look the same. Check "
    "the stations' signed protocols before drawing a conclusion.",
)


def findings(audit: Answers) -> list[str]:
    for_it, against = evidence(audit)
    opening = [" ".join(verdict(audit)), PATTERN]
    return [*opening, *for_it, *against, *risks(audit), *limits(audit), BLIND_SPOTS]


def risks(audit: Answers) -> list[str]:
    """What goes with the pattern, if there is one."""
    has_pattern = audit.ladder["lower"].iloc[-1] > audit.clean_elections[NEIGHBOURS].max()
    return risk_sentences(audit.risk_effects) if has_pattern else []


def verdict(audit: Answers) -> tuple[str, str]:
    """Two sentences: the verdict, and what drove it."""
    leader, drivers = audit.leader, audit._drivers
    if audit.verdict == ORDINARY:
        return (
            f"The returns for {leader} look ordinary.",
            "Neither the comparison of stations nor the test for round numbers finds enough to "
            "set them apart from clean elections, though counts cannot show that a vote was fair.",
        )
    causes = []
    if rungs := [name for name in drivers if name in COMPARED_WITH]:
        against = COMPARED_WITH[rungs[-1]]
        share = audit.ladder.loc[rungs[-1], "fraud_share"]
        is_backed = audit.verdict == ANOMALOUS
        amount = f"about {share:.1%} of the valid votes" if is_backed else "some votes"
        causes.append(
            f"{amount} fit a pattern of ballot stuffing when stations are set against {against}"
        )
    if "integers" in drivers:
        causes.append("more stations report round percentages than chance explains")
    if "few_stations" in drivers:
        causes.append(f"{audit.n_obs:,} stations are too few to judge")
    why = ", and ".join(causes)
    why = why[0].upper() + why[1:]
    if audit.verdict == ANOMALOUS:
        return (
            f"The returns for {leader} are anomalous: unlike any clean election that we know.",
            f"{why}, which calls for a closer look but is not proof of fraud.",
        )
    return (
        f"The verdict on the returns for {leader} is unclear.",
        f"{why}, so the counts alone neither clear the election nor accuse anyone.",
    )


def evidence(audit: Answers) -> tuple[list[str], list[str]]:
    """What gives cause for concern, and what speaks against it."""
    bars, clean, ladder, tests = (
        Bars(**audit._bars),
        audit.clean_elections,
        audit.ladder,
        audit.tests,
    )
    sides: dict[bool, list[str]] = {True: [], False: []}
    known = f"{clean['election'].nunique()} clean elections"
    for name, row in ladder.iloc[:0:-1].iterrows():
        sentence = (
            f"Against {COMPARED_WITH[name]}, {row['fraud_share']:.1%} of the valid votes fit the "
            f"pattern (95% interval {row['lower']:.1%} to {row['upper']:.1%}); the most in {known} "
            f"is {clean[name].max():.1%}."
        )
        is_high = row["fraud_share"] > bars.unclear_share
        stands_out = row["lower"] > clean[name].max()
        if name == LIKE_PLACES and is_high and not audit._grounds["has_rivals"]:
            sentence = (
                "Against stations of the same size, more votes fit the pattern than clean "
                "elections show against like places. With only size to go on, honest differences "
                "between regions often do this."
            )
        elif name == LIKE_PLACES and audit._covers_whole_areas:
            sentence += (
                " The excess over neighbours covers whole areas, where counts cannot tell fraud "
                "from local politics."
            )
        elif stands_out and not is_high:
            sentence += (
                f" That is under the bar of {bars.unclear_share:.2%} for an unclear verdict."
            )
        sides[is_high or stands_out].append(
            sentence + ("" if row["fits"] else " This comparison fits poorly.")
        )

    excess, z = tests.loc[HEADLINE, ["statistic", "z"]]
    if z > bars.unclear_z:
        sides[True].append(
            f"About {excess:,.0f} more stations than expected have a turnout or share on a whole "
            f"percentage, as when results are set to a target. That is {z:.1f} times the usual "
            f"size of chance; the most in {known} is {clean['integer_z'].max():.1f}."
        )
    elif not np.isnan(z):
        sides[False].append(
            "Turnouts and shares fall on whole percentages about as often as in clean elections."
        )
    for name, what in [("turnout", "turnout"), ("share", f"for {audit.leader}")]:
        count, below, z = tests.loc[f"heap_{name}", ["statistic", "expected", "z"]]
        if z > HEAP_Z:
            sides[True].append(
                f"A heap of {count:,.0f} stations lies at or near 100% {what}, against "
                f"{below:,.0f} just below. Special stations and faulty registers also make heaps, "
                "so this does not count toward the verdict."
            )
    if audit.verdict != ORDINARY and tests["z"].get(CLUSTERING, 0) > HEAP_Z:
        sides[True].append(
            "The suspect stations cluster on the map, as either organised fraud or local politics "
            "would make them. This does not count toward the verdict."
        )
    if ladder.loc[POOLED, "lower"] > max(ladder["upper"].iloc[1:].max(), bars.unclear_share):
        sides[False].append(
            "Setting every station against the whole country gives a larger figure. It is not "
            f"counted: it mistakes kinds of places for the pattern, and reaches "
            f"{clean[POOLED].max():.0%} in a clean election."
        )
    return sides[True], sides[False]


def limits(audit: Answers) -> list[str]:
    """What these returns lack, and what that costs."""
    grounds, sentences = Grounds(**audit._grounds), []
    if not grounds.has_rivals:
        sentences.append(
            "With two options on the ballot, or no rivals' columns, like places are known only by "
            "their size."
        )
    if not grounds.has_neighbours:
        lack = (
            "The areas are too large" if NEIGHBOURS in audit.ladder.index else "There are no areas"
        )
        sentences.append(
            f"{lack} to set stations against close neighbours. Small areas or coordinates would "
            "give a firmer verdict."
        )
    if grounds.stations < 5 * FEWEST_STATIONS:
        sentences.append(
            f"With as few as {grounds.stations:,} stations, a small pattern can be missed, or "
            "arise by chance."
        )
    if not grounds.has_large_stations:
        sentences.append("Most stations are tiny, and chance in small counts imitates the pattern.")
    bar = anomalous_share(Bars(**audit._bars), grounds)
    if np.isinf(bar):
        sentences.append(
            "With so little to go on, only round percentages could give the strongest verdict."
        )
    elif not grounds.has_neighbours:
        sentences.append(f"The bar for the strongest verdict is therefore doubled, to {bar:.1%}.")
    if np.isnan(audit.tests.loc[HEADLINE, "z"]):
        sentences.append("Too few stations have 100 voters for the test of round percentages.")
    if audit._counts["eligible"][audit._used].nunique() == 1:
        sentences.append(
            "Every station has the same number of voters or ballots, so turnout here only says "
            "how full its box was, and a busy station can look suspect."
        )
    untested = audit._votes[~audit._used, -1].sum() / audit._votes[:, -1].sum()
    if untested >= 0.005:
        sentences.append(f"{untested:.0%} of the valid votes are in rows that could not be tested.")
    return sentences


def ladder_table(audit: Answers) -> pd.DataFrame:
    ladder = audit.ladder
    columns = {
        "Votes in the pattern": ladder["fraud_share"].map("{:.1%}".format),
        "95% interval": [f"{a:.1%} to {b:.1%}" for a, b in ladder[["lower", "upper"]].to_numpy()],
        "Most in a clean election": [f"{audit.clean_elections[n].max():.1%}" for n in ladder.index],
        "Fits": np.where(ladder["fits"], "yes", "no"),
        "Counts": np.where(ladder.index == POOLED, "no", "yes"),
    }
    return pd.DataFrame(columns).rename(index=COMPARED_WITH).rename_axis("Compared with")
