"""False alarms and power of the district test, on real returns with and without injected fraud.

python -m studies.fraud_districts [canada] [strengths] [others] [normal]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import electmodels as em
from studies.real_data import DATA, has_data

COLUMNS = {"eligible": "eligible", "valid": "valid", "leader": "leader"}


def districts(name, by="district"):
    """The usable rows of districts with at least 50, each district's winner as its leader."""
    table = pd.read_csv(DATA / "returns" / f"{name}.csv.gz")
    parties = [column for column in table.columns[5:] if column != "other"]
    table = table[(table["valid"] > 0) & (table["valid"] <= table["eligible"])]
    table = table[table.groupby(by)["valid"].transform("size") >= 50]
    winner = table.groupby(by)[parties].transform("sum").to_numpy().argmax(axis=1)
    leader = table[parties].to_numpy()[np.arange(len(table)), winner]
    return table[["eligible", "valid"]].assign(district=table[by], leader=leader, moved=0)


def injected(table, f=0.15, theta=0.35, alpha=1.5, seed=0):
    """The paper's incremental fraud, applied to real counts with none of the model's code."""
    generator = np.random.default_rng(seed)
    level = stats.truncnorm.rvs(0, 1 / theta, scale=theta, size=len(table), random_state=generator)
    level *= generator.random(len(table)) < f
    manufactured = np.round(level * (table["eligible"] - table["valid"]))
    moved = manufactured + np.round(level**alpha * (table["valid"] - table["leader"]))
    return table.assign(
        valid=table["valid"] + manufactured, leader=table["leader"] + moved, moved=moved
    )


def every_third(table):
    return table[table["district"].isin(np.sort(table["district"].unique())[::3])]


def row(table, baseline="robust"):
    summary = em.FraudMixture(table, **COLUMNS, baseline=baseline).fit_by("district").summary()
    chi_square = stats.false_discovery_control(stats.chi2.sf(summary["likelihood_ratio"], 4))
    return {
        "districts": len(summary),
        "converged": (summary["status"] == "ok").sum(),
        "flagged": summary["significant"].sum(),
        "flagged by chi-square": (chi_square <= 0.05).sum(),
        "p <= 0.05 unadjusted": (summary["p_value"] <= 0.05).sum(),
        "moved %": 100 * table["moved"].sum() / table["valid"].sum(),
        "estimated %": 100 * summary["fraud_votes"].sum() / table["valid"].sum(),
    }


def canada():
    table = districts("canada_2011")
    return {"Canada 2011": row(table), "Canada 2011, injected": row(injected(table))}


def strengths():
    table = every_third(districts("canada_2011"))
    kinds = [(0.05, 0.35, 1.5), (0.3, 0.2, 1.5), (0.15, 0.35, 0.6), (0.15, 0.35, 4)]
    return {
        f"A third of Canada, f={f}, theta={theta}, alpha={alpha}": row(
            injected(table, f, theta, alpha)
        )
        for f, theta, alpha in kinds
    }


def others():
    mexico, albania = districts("mexico_2006"), districts("albania_2013", "region")
    return {
        "Mexico 2006": row(mexico),
        "A third of Mexico 2006, injected": row(injected(every_third(mexico))),
        "Albania 2013": row(albania),
        "Albania 2013, injected": row(injected(albania)),
    }


def normal():
    return {"Canada 2011, Normal baseline": row(districts("canada_2011"), "normal")}


def main():
    if not has_data("returns/canada_2011.csv.gz"):
        return
    warnings.simplefilter("ignore", em.ElectmodelsWarning)
    parts = {part.__name__: part for part in (canada, strengths, others, normal)}
    rows = {name: r for part in sys.argv[1:] or parts for name, r in parts[part]().items()}
    print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string())
    if "Canada 2011" in rows:
        clean, fraud = rows["Canada 2011"], rows["Canada 2011, injected"]
        if clean["flagged"] > 15 or fraud["flagged"] < 0.8 * fraud["districts"]:
            raise SystemExit("The test flags too many honest districts, or too few others.")
        if abs(fraud["estimated %"] / fraud["moved %"] - 1) > 0.2:
            raise SystemExit("The injected share is missed by more than a fifth.")


if __name__ == "__main__":
    main()
