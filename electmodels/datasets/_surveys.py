"""The German and British election studies, tidied."""

from pathlib import Path

import pandas as pd

from electmodels.data._tables import read_table

_GLES_TRAITS = {
    "union": ("Union", "member"),
    "high_school": ("Highschool", "highschool"),
    "unemployed": ("Unemployment", "unemployed"),
    "less_interested": ("Pol.Interest", "less interested"),
    "dissatisfied": ("Democracy", "not satisfied"),
    "catholic": ("Religion", "catholic"),
    "other_religion": ("Religion", "other religion"),
}
_GLES_ISSUES = {"taxes": "Social", "immigration": "Immigration", "nuclear": "Nuclear"}
# Each party's answer to the vote question, its suffix in the ratings and results, and its leader.
_BES_PARTIES = {
    "Con": ("Conservatives", "cons", "cons", "cameron"),
    "Lab": ("Labour", "labour", "lab", "brown"),
    "LD": ("Liberal Democrats", "libdem", "libdem", "clegg"),
    "SNP": ("Scottish National Party (SNP)", "snp", "snp", "salmond"),
    "PC": ("Plaid Cymru", "pcym", "plcym", "jones"),
    "Green": ("Green Party", "green", "green", None),
    "UKIP": ("United Kingdom Independence Party (UKIP)", "ukip", "ukip", None),
    "BNP": ("British National Party (BNP)", "bnp", "bnp", None),
}


def gles(path: Path) -> pd.DataFrame:
    """Coded as by Mauerer and others (2014): issues are negated distances, age is in decades."""
    raw = read_table(path).reset_index(drop=True)
    return pd.DataFrame(
        {
            "vote": raw["Partychoice"].astype(str).replace("Left Party", "Left"),
            "male": (raw["Gender"] == "male").astype(int),
            "west": (raw["West"] == "west").astype(int),
            "age": (raw["AgeOrig"] - 50.5) / 10,
        }
        | {name: (raw[column] == yes).astype(int) for name, (column, yes) in _GLES_TRAITS.items()}
        | {
            f"{issue}_{party}": -raw[f"{column}_{party}"]
            for issue, column in _GLES_ISSUES.items()
            for party in ("CDU", "SPD", "FDP", "Greens", "Left")
        }
    )


def bes(survey: Path, results: Path) -> pd.DataFrame:
    shares = read_table(results).set_index("refno")
    waves = [_bes_wave(survey, wave, shares).assign(wave=wave) for wave in ("pre", "post")]
    return pd.concat(waves, ignore_index=True)


def _bes_wave(survey: Path, wave: str, shares: pd.DataFrame) -> pd.DataFrame:
    """A party is in a voter's choice set if it stood in the seat and the voter rated it."""
    parties, leaders = (
        read_table(survey, sheet=f"bes2010flngs_{part}_{wave}") for part in ("parties", "leaders")
    )
    voters = parties.merge(leaders, on="id").dropna(subset="refno")
    seats = shares.reindex(voters["refno"]).set_axis(voters.index)
    is_top_two = seats.rank(axis=1, ascending=False, method="first") <= 2
    blocks = [
        pd.DataFrame(
            {
                "voter": voters["id"].astype(int),
                "seat": voters["refno"].astype(int),
                "party": party,
                "chosen": (voters["vote"] == answer).astype(int),
                "minor": int(party not in ("Con", "Lab", "LD")),
                "party_feeling": voters[f"flng.{rating}"] / 10,
                "leader_feeling": voters[f"flng.{leader}"].fillna(0) / 10 if leader else 0.0,
                "share_2010": seats[result],
                "viable": is_top_two[result].astype(int),
            }
        )
        for party, (answer, rating, result, leader) in _BES_PARTIES.items()
    ]
    rows = pd.concat(blocks).dropna().sort_index(kind="stable")
    per_voter = rows.groupby("voter")[["chosen", "viable"]].transform("sum")
    return rows[(per_voter["chosen"] == 1) & (per_voter["viable"] == 2)]
