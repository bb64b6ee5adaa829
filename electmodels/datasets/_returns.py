"""Election returns, tidied to region, district, unit, eligible, valid and the parties."""

from pathlib import Path

import pandas as pd

from electmodels.data._tables import read_table


def russia(path: Path) -> pd.DataFrame:
    parties = ["just_russia", "ldpr", "patriots", "kprf", "yabloko", "united_russia", "right_cause"]
    raw = read_table(path)
    table = _named(raw.iloc[:, [0, 1, 2, 3, 12, *range(21, 28)]], parties)
    table.insert(4, "ballots", raw.iloc[:, 5:8].sum(axis=1))  # issued early, there, or at home
    return table


def uganda(path: Path) -> pd.DataFrame:
    candidates = ["bwanika", "mbabazi", "baryamureeba", "biraaro", "besigye", "mabirizi", "kyalya"]
    columns = read_table(path).iloc[:, [1, 2, 0, 6, 15, *range(7, 15)]]
    return _named(columns, [*candidates, "museveni"])


def mexico(path: Path) -> pd.DataFrame:
    raw = read_table(path)
    parties = ["pan", "prd_pt_conv", "pri_pvem", "panal", "psd"]
    raw["district"] = raw["state_abbr"] + raw["district_fed"].map("-{:02d}".format)
    raw["valid"] = raw[parties].sum(axis=1)
    columns = raw[["state_name", "district", "polling_id", "nominal_list", "valid", *parties]]
    return _named(columns, parties)


def _named(columns: pd.DataFrame, parties: list[str]) -> pd.DataFrame:
    return columns.set_axis(["region", "district", "unit", "eligible", "valid", *parties], axis=1)
