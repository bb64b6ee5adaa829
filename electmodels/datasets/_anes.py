"""The American National Election Studies, recoded. Any code that is not listed is missing."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from electmodels.data._reading._r_files import r_tables
from electmodels.data._reading._unpacking import unpacked

_REGIONS = {1: "Northeast", 2: "North Central", 3: "South", 4: "West"}
_YEARS = (1988, 1990, 1992)
# Each variable's number in those years, and its recoding.
_VARIABLES: dict[str, tuple[tuple[int, ...], Mapping[Any, Any] | None]] = {
    "case_id": ((4, 4, 3004), None),
    "state_fips": ((10, 10, 3018), None),
    "region": ((8, 8, 3014), _REGIONS),
    "reported": ((756, 279, 5601), {1: 1, 5: 0}),
    "age": ((417, 552, 3903), None),
    "church": ((530, 526, 3828), {(1, 2): 4, 3: 3, 4: 2, 5: 1}),
    "education": ((422, 557, 3908), {1: 1, 2: 2, 3: 3, (4, 5): 4, (6, 7): 5}),
    "female": ((413, 547, 4201), {2: 1, 1: 0}),
    "income": ((520, 663, 4104), {bracket: bracket for bracket in range(1, 25)}),
    "nonwhite": ((412, 549, 4202), {1: 0, (2, 3, 4, 7): 1}),
    "own_home": ((552, 685, 4135), {1: 1, (2, 3, 7): 0}),
    "unemployed": ((429, 566, 3915), {4: 1, (1, 2, 5, 6, 7, 8): 0}),
    "alone": ((553, 686, 4203), {0: 1, tuple(range(1, 32)): 0}),
    "uncooperative": ((554, 687, 4204), {rating: rating for rating in range(1, 6)}),
    "sincerity": ((559, 692, 4209), {1: 3, 2: 2, 3: 1}),
}
# Those who are not registered count as non-voters.
_VALIDATED = {
    1988: (1146, {1: 1, (2, 5, 9): 0}),
    1990: (756, {(11, 33): 1, (21, 22, 24, 31, 32): 0}),
}
# The variable and code of those who were not asked how often they attend, since they never do.
_UNCHURCHED = {1988: (530, 0), 1990: (524, 5), 1992: (3826, 5)}
_INCOME_SHARES = np.array([0.165, 0.335, 0.675, 0.955])
# The top of each scale, and the variables that place the voter, Gore and Bush on it.
_ISSUES = {
    "ideology": (7, 446, 456, 466),
    "spending": (5, 550, 562, 568),
    "defense": (5, 587, 592, 597),
    "jobs": (5, 620, 625, 630),
    "blacks": (5, 645, 655, 660),
    "abortion": (4, 694, 696, 698),
    "environment": (5, 713, 718, 723),
    "guns": (5, 731, 735, 739),
    "gender": (5, 760, 765, 770),
    "regulation": (5, 776, 783, 790),
}


def turnout(*paths: Path) -> pd.DataFrame:
    """Coded as in Appendix A of Katz and Katz (2009)."""
    return pd.concat(map(_turnout_year, _YEARS, paths), ignore_index=True)


def issues(path: Path) -> pd.DataFrame:
    variable = _reader(path, 2000)
    intents = {1: "Gore", 2: "Bush", 3: "Buchanan", 4: "Nader", 5: "none", 7: "other"}
    votes = {1: "Gore", 3: "Bush", 5: "Buchanan", 6: "Nader", (2, 4, 7): "other"}
    columns = {
        "case_id": variable(1).astype(int),
        "weight": variable(2),
        "mode": variable(4, {1: "face_to_face", 5: "phone"}),
        "region": variable(92, _REGIONS),
        "party_id": variable(523, {code: code for code in range(7)}),
        "vote_intent": variable(793, intents),
        "reported_turnout": variable(1241, {(1, 2, 3): 0, 4: 1}),
        "vote": variable(1249, votes),
    }
    for issue, (top, *numbers) in _ISSUES.items():
        for who, number in zip(("self", "gore", "bush"), numbers, strict=True):
            columns[f"{who}_{issue}"] = variable(number, {n: n for n in range(1, top + 1)})
    return pd.DataFrame(columns)


def _turnout_year(year: int, path: Path) -> pd.DataFrame:
    variable, position = _reader(path, year), _YEARS.index(year)
    table = pd.DataFrame(
        {name: variable(numbers[position], codes) for name, (numbers, codes) in _VARIABLES.items()}
    ).astype({"case_id": int, "state_fips": int})
    table.insert(0, "year", year)
    table.insert(4, "weight", variable(3008) if year == 1992 else 1.0)
    table.insert(6, "validated", variable(*_VALIDATED[year]) if year in _VALIDATED else np.nan)
    table["age"] = pd.cut(table["age"], [0, 29, 44, 59, np.inf], labels=False) + 1
    question, never = _UNCHURCHED[year]
    table.loc[variable(question) == never, "church"] = 1
    if year != 1990:  # these years also list people with no interview after the election
        table = table[variable(_VARIABLES["reported"][0][position]) != 0]
    return table.assign(income=_income_bands(table["income"]))


def _income_bands(brackets: pd.Series) -> pd.Series:
    shares = brackets.value_counts(normalize=True).sort_index().cumsum()
    cuts = [(shares - share).abs().idxmin() for share in _INCOME_SHARES]
    return pd.cut(brackets, [0, *cuts, np.inf], labels=False) + 1


def _reader(path: Path, year: int) -> Callable[..., pd.Series]:
    (raw,) = (coded.table for coded in r_tables(unpacked(path.read_bytes(), None)).values())

    def variable(number: int, recoding: Mapping[Any, Any] | None = None) -> pd.Series:
        codes = raw[f"V{year % 100:02d}{number:04d}"]
        if recoding is None:
            return codes
        return codes.map({c: new for old, new in recoding.items() for c in np.atleast_1d(old)})

    return variable
