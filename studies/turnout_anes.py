"""The three analyses of Katz and Katz (2009), on the ANES studies of 1978 to 1994.

    python -m studies.turnout_anes [pooled] [carried] [imputed] [overshoot]

It exits with an error if any posterior has a divergence or an R-hat above 1.01.
"""

import sys
import warnings

import pandas as pd

import electmodels as em
from electmodels.results._arviz import arviz
from studies.real_data import DATA, has_data

FILE = "surveys/anes_turnout.csv"
SOCIAL = ["age", "church", "education", "female", "income", "nonwhite", "own_home", "unemployed"]
INTERVIEW = [*SOCIAL, "alone", "uncooperative", "sincerity"]
POOLED = " + (1 | year) + (1 | region)"
CARRIED = {1992: 1988, 1994: 1990}


def read(years=range(1978, 1991), complete=True):
    anes = pd.read_csv(DATA / FILE)
    anes = anes[anes["year"].isin(years)]
    answers = ["reported", "validated"] if anes["validated"].notna().any() else ["reported"]
    return anes.dropna(subset=INTERVIEW + answers) if complete else anes


def corrected(survey, validation, groups="", **options):
    return em.MisreportedTurnout(
        survey,
        f"reported ~ {' + '.join(SOCIAL)}{groups}",
        validation=validation,
        truth="validated",
        overreport=" + ".join(INTERVIEW),
        **options,
    )


def percent(estimate):
    return (
        f"{100 * estimate.estimate:.1f} ({100 * estimate.lower:.1f} to {100 * estimate.upper:.1f})"
    )


def described(name, model):
    posterior = model.sample(seed=0)
    r_hat = arviz().rhat(posterior.idata)
    return {
        "analysis": name,
        "rows": len(posterior.respondents()),
        "turnout": percent(posterior.turnout()),
        "nonwhite coefficient": round(posterior.summary().loc["nonwhite", "mean"], 3),
        "nonwhite comparison": percent(posterior.comparison("nonwhite")),
        "r_hat": round(max(float(r_hat[name].max()) for name in r_hat.data_vars), 4),
        "divergences": int(posterior.idata.sample_stats["diverging"].sum()),
    }


def pooled():
    model = corrected(read(), read(), POOLED)
    yield "1978-1990, reported", model.uncorrected()
    yield "1978-1990, validated", model.uncorrected("validated")
    yield "1978-1990, corrected", model


def carried():
    for year, source in CARRIED.items():
        model = corrected(read([year]), read([source]))
        yield f"{year}, reported", model.uncorrected()
        yield f"{year} from {source}", model


def imputed():
    for year, source in CARRIED.items():
        samples = read([year], complete=False), read([source], complete=False)
        yield f"{year} from {source}, imputed", corrected(*samples, missing="impute")
    everyone = read(complete=False)
    yield "1978-1990, imputed", corrected(everyone, everyone, POOLED, missing="impute")


def overshoot():
    """Each validated year corrected from the last one of its kind, beside the validated answer."""
    rows = []
    for year, source in {1984: 1980, 1986: 1978, 1988: 1984, 1990: 1986}.items():
        model = corrected(read([year]), read([source]))
        models = {"reported": model.uncorrected(), "corrected": model}
        for name, each in (models | {"validated": model.uncorrected("validated")}).items():
            fit = each.fit()
            quantities = percent(fit.turnout()), percent(fit.comparison("nonwhite"))
            rows.append((f"{year} from {source}", name, *quantities))
    table = pd.DataFrame(rows, columns=["years", "answer", "turnout", "nonwhite comparison"])
    print(table.to_string(index=False))
    return []


def main(names):
    analyses = {each.__name__: each for each in (pooled, carried, imputed, overshoot)}
    failed = []
    for name in names or analyses:
        for title, model in analyses[name]():
            row = described(title, model)
            print("; ".join(f"{key} {value}" for key, value in row.items()), flush=True)
            if row["divergences"] or not row["r_hat"] <= 1.01:
                failed.append(title)
    if failed:
        raise SystemExit(f"Not converged: {'; '.join(failed)}")


if __name__ == "__main__" and has_data(FILE):
    warnings.simplefilter("ignore", em.DataWarning)
    main(sys.argv[1:])
