"""Every set of real returns, pooled and by district, for the table in the model's card.

python -m studies.fraud_elections [russia_2011 ...]
"""

import sys
import warnings

import pandas as pd

import electmodels as em
from studies.real_data import DATA, has_data

ELECTIONS = {
    "russia_2011": ("united_russia", ["region", "district"]),
    "uganda_2016": ("museveni", ["district"]),
    "mexico_2006": ("pan", ["district"]),
    "canada_2011": (["conservative", "ndp", "liberal", "bloc", "green"], ["district"]),
    "albania_2013": (["C035", "C050"], ["region"]),
}


def main():
    warnings.simplefilter("ignore", em.ElectmodelsWarning)
    pooled, grouped = {}, {}
    for name in sys.argv[1:] or ELECTIONS:
        if not has_data(f"returns/{name}.csv.gz"):
            continue
        table, (leader, by) = pd.read_csv(DATA / "returns" / f"{name}.csv.gz"), ELECTIONS[name]
        for baseline in ("normal", "robust"):
            model = em.FraudMixture(
                table, eligible="eligible", valid="valid", leader=leader, baseline=baseline
            )
            fit = model.fit()
            pooled[name, baseline] = fit.params[:6].to_dict() | {
                "likelihood_ratio": round(fit.likelihood_ratio),
                "units": fit.n_obs,
                "p_i + p_e": fit.paper_magnitudes()[["p_i", "p_e"]].sum(),
                "fraud_share": fit.fraud_share,
                "converged": fit.converged,
            }
        summary = model.fit_by(by).summary()
        counts = summary["status"].value_counts().to_dict()
        grouped[name] = counts | {"flagged": summary["significant"].sum()}
    for rows in (pooled, grouped):
        print(
            pd.DataFrame.from_dict(rows, orient="index").round(4).to_string(na_rep=""), end="\n\n"
        )
    if not all(row["converged"] for row in pooled.values()):
        raise SystemExit("A pooled fit did not converge.")


if __name__ == "__main__":
    main()
