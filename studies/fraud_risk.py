"""``risk=`` against injected truth and Moscow's experiment, and ranks against Afghanistan's audit.

python -m studies.fraud_risk
"""

import warnings

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

import electmodels as em
from studies.forensics_elections import CLEAN, election, injected
from studies.real_data import has_data

RUNS, STATIONS, ODDS_RATIO = 100, 3000, 4.0
COUNTS = {"eligible": "eligible", "valid": "valid"}


def rivals_mix(table, options):
    """The table with the traits of like places, and their formula."""
    rivals = [party for party in options["parties"] if party != options["leader"]]
    opposed = (table["valid"] - table[options["leader"]]).clip(lower=1)
    mix = {f"mix{n}": np.sqrt(table[party] / opposed + 0.02) for n, party in enumerate(rivals[1:4])}
    return table.assign(**mix), " + ".join(["log(eligible)", *mix])


def effects(table, options, risk):
    """The risk's effects under each honest baseline."""
    table, like = rivals_mix(table, options)
    for label, covariates in [("pooled", None), ("covariates", like)]:
        model = em.FraudMixture(
            table, **COUNTS, leader=options["leader"], covariates=covariates, risk=risk
        )
        yield label, model.fit().risk_effects.loc[risk]
    audit = em.Forensics(table, **options, risk=risk).fit(progress=False)
    yield "Forensics", audit.risk_effects.loc[risk]


def recovery():
    elections = {(name, rank): election(name, rank) for name in CLEAN for rank in (0, 1)}
    rows = []
    for run in range(RUNS):
        name = CLEAN[run % len(CLEAN)]
        table, options = elections[name, run // len(CLEAN) % 2]
        table = table.query("0 < valid <= eligible").sample(STATIONS, random_state=run)
        table["remote"] = np.random.default_rng([run, 1]).integers(0, 2, STATIONS)
        risk = ODDS_RATIO ** (table["remote"].to_numpy() - 0.5)
        table = injected(table, options, "scattered", None, run, risk)
        for label, found in effects(table, options, "remote"):
            ratio, lower, upper = found.loc["incremental_odds_ratio"]
            rows.append((label, name, ratio, lower <= ODDS_RATIO <= upper))
    runs = pd.DataFrame(rows, columns=["baseline", "election", "odds_ratio", "covers"])
    for by in (["baseline"], ["baseline", "election"]):
        print(runs.groupby(by).agg({"odds_ratio": "median", "covers": "mean"}).round(2), end="\n\n")


def moscow():
    for label, found in effects(*election("moscow_2011"), "assigned"):
        print(f"Moscow, {label}\n{found.round(3)}\n")


def afghanistan():
    table, options = election("afghanistan_2014")
    audit = em.Forensics(table, **options).fit(progress=False)
    used = table[audit.units["p_fraud"].notna()]
    scores = {
        "Ghani's count": used["ghani"],
        "the larger count": used[options["parties"]].max(axis=1),
    }
    other = em.Forensics(table, **options | {"leader": "abdullah"}).fit(progress=False)
    scores["p_fraud, added over both candidates"] = (
        audit.units["p_fraud"] + other.units["p_fraud"]
    ).dropna()
    for baseline in audit.ladder.index:
        rows = audit.recount(len(table), baseline=baseline)
        scores |= {f"{baseline}, {name}": rows[name] for name in ("p_fraud", "fraud_votes")}
    print(f"Afghanistan: recount() uses {audit.recount(1).attrs['baseline']}. AUC of")
    for name, score in scores.items():
        thrown = table.loc[score.index, "invalidated"] == 1
        area = (
            mannwhitneyu(score[thrown], score[~thrown]).statistic / thrown.sum() / (~thrown).sum()
        )
        print(f"  {name}: {area:.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", em.ElectmodelsWarning)
    if all(has_data(f"returns/{n}.csv.gz") for n in [*CLEAN, "moscow_2011", "afghanistan_2014"]):
        moscow()
        afghanistan()
        recovery()
