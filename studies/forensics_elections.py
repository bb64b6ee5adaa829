"""The real elections that the forensics studies use, and the kinds of fraud put into them."""

import numpy as np
import pandas as pd

from studies.real_data import DATA

CLEAN = (
    "spain_2016",
    "israel_2022",
    "minnesota_2016",
    "czechia_2023",
    "taiwan_2012",
    "poland_2000",
    "sweden_2018",
    "canada_2011",
)
OTHERS = {
    "russia_2011": "united_russia",
    "moscow_2011": "united_russia",
    "georgia_2024": "georgian_dream",
    "bolivia_2019": "mas",
    "afghanistan_2014": "ghani",
    "istanbul_2017": "yes",
    "uganda_2016": "museveni",
    "mexico_2006": "pan",
    "albania_2013": "C035",
}
THETA, ALPHA = 0.35, 1.5
_NOT_PARTIES = ["lat", "lon", "assigned", "electronic", "invalidated"]


def election(name, rank=0):
    """The table, and the arguments of ``Forensics`` with the party of this rank as leader."""
    table = pd.read_csv(DATA / "returns" / f"{name}.csv.gz")
    votes = table.loc[:, "valid":].drop(columns=["valid", *_NOT_PARTIES], errors="ignore")
    parties = list(votes.sum().sort_values(ascending=False).index)
    return table, {
        "eligible": "eligible",
        "valid": "valid",
        "parties": parties,
        "leader": OTHERS.get(name, parties[rank]),
        "areas": [area for area in ("region", "district", "place") if area in table],
        "ballots": "ballots" if "ballots" in table else None,
        "coordinates": ("lat", "lon") if "lat" in table else None,
    }


def injected(table, options, kind, size, seed, risk=1.0):
    """The table with fraud that moves about ``size`` of the valid votes, in ``true_votes``.

    With ``size=None`` it strikes 15% of the stations, or if clustered 60% of those in a quarter of
    the districts. ``risk`` multiplies each station's odds of being struck.
    """
    rng, leader, count = np.random.default_rng(seed), options["leader"], len(table)
    rivals = [party for party in options["parties"] if party != leader]
    usable = table.eval(f"0 < valid <= eligible and {leader} <= valid").to_numpy()
    eligible, valid, own = table[["eligible", "valid", leader]].fillna(0).to_numpy(int).T
    named = table[rivals].fillna(0).to_numpy(int)
    opposed = np.column_stack([named, np.maximum(valid - own - named.sum(axis=1), 0)])
    cast = np.maximum(table.get("ballots", table["valid"]).fillna(0).to_numpy(int), valid)
    absent = np.maximum(eligible - cast, 0)

    level = np.abs(rng.normal(0, THETA, (8, count)))
    level = level[np.argmax(level < 1, axis=0), np.arange(count)]
    if kind == "whole_areas":
        level = np.full(count, THETA)
    added = rng.binomial(absent, level)
    taken = rng.binomial(opposed, level[:, None] ** ALPHA)
    if kind == "stuffing":
        taken[:] = 0
    elif kind == "switching":
        added[:] = 0
    elif kind == "one_rival":
        taken[:, 1:] = 0
    elif kind == "rounded":  # switched on top, up to the next multiple of 5%
        total, got = valid + added, own + added + taken.sum(axis=1)
        target = np.round(np.ceil(20 * got / np.maximum(total, 1)) / 20 * total).astype(int)
        largest = np.arange(count), np.argmax(opposed - taken, axis=1)
        taken[largest] += np.clip(target - got, 0, (opposed - taken)[largest])

    ticket = rng.random(count)
    ticket = ticket / (ticket + risk * (1 - ticket))
    if kind in ("clustered", "whole_areas"):
        district = table.groupby(["region", "district"], dropna=False).ngroup().to_numpy()
        spared = (ticket > 0.6) & (kind == "clustered")
        ticket = np.where(spared, 9, 0.6 * rng.random(district.max() + 1)[district])
    moved = (added + taken.sum(axis=1)) * usable
    struck = usable & (ticket < 0.15)
    if size is not None:
        order = np.argsort(ticket, kind="stable")
        share = np.cumsum(moved[order]) / (valid[usable].sum() + np.cumsum((added * usable)[order]))
        struck = usable & (ticket <= ticket[order[min(np.searchsorted(share, size), count - 1)]])

    table = table.assign(struck=struck, true_votes=moved * struck, true_added=added * struck)
    table[rivals] -= taken[:, :-1] * struck[:, None]
    table[leader] += table["true_votes"]
    for column in {"valid", "ballots"} & set(table):
        table[column] += table["true_added"]
    return table
