"""Coverage of the fit's intervals, the test's size, and calibration of the posterior.

python -m studies.fraud_calibration [--replications N]
"""

import warnings

import pandas as pd

import electmodels as em
from electmodels.models.fraud._entry import TRUTH, build, simulate
from studies import calibration


def true_share(table):
    return table["true_fraud_votes"].sum() / table["valid"].sum()


def covered(baseline, seed):
    table = simulate(seed=seed, units=2000, baseline=baseline)["data"]
    fit = build(table, baseline=baseline).fit()
    intervals = pd.concat([fit.summary(), fit.totals().loc[["fraud_share"]]])
    truth = pd.Series(TRUTH[baseline] | {"fraud_share": true_share(table)})
    # An estimate on a bound has no interval, which counts as a miss.
    return truth.between(intervals["lower"], intervals["upper"])


def rejections(baseline, units, replications, resamples=0):
    """How often an honest election is significant at 5%. It must not be more often than that."""
    options = {"districts": replications, "honest_districts": replications, "baseline": baseline}
    table = simulate(units=units * replications, **options)["data"]
    fits = build(table, baseline=baseline).fit_by("district").fits
    tests = [fit.test(resamples=resamples, seed=seed) for seed, fit in enumerate(fits)]
    p_values = pd.Series([test["p_value"].iloc[-1] for test in tests])
    (row,) = calibration.coverage((p_values > 0.05).to_frame()).itertuples()
    rate = 1 - row.coverage
    return {"replications": replications, "rejected": rate, "passed": row.passed or rate < 0.05}


def sizes(count):
    """The paper's test rejects too often with few units. Such a fit says to use the bootstrap."""
    few = rejections("normal", 25, count)["rejected"]
    print(f"Normal baseline, 25 units: the chi-square test rejects {few:.3f}, a known limit.")
    rows = {
        "normal, 25 units, bootstrap": rejections("normal", 25, count, resamples=19),
        "normal, 50 units": rejections("normal", 50, count),
        "normal, 200 units": rejections("normal", 200, count),
        "robust, 25 units": rejections("robust", 25, count),
        "robust, 200 units": rejections("robust", 200, count),
    }
    return pd.DataFrame.from_dict(rows, "index")


def ranks(model, seed):
    """The robust baseline's prior does not depend on the votes, so truths can be drawn from it."""
    table = model.simulate(seed=seed)
    posterior = build(table).sample(seed=seed, chains=2, draws=150, warmup=150).idata.posterior
    truth = table.attrs["params"] | {"fraud_share": true_share(table)}
    return {n: calibration.rank(posterior[n].to_numpy().ravel(), v) for n, v in truth.items()}


def main():
    count = calibration.replications(200)
    warnings.simplefilter("ignore", em.ElectmodelsWarning)
    tables = {
        f"Coverage of 95% intervals, {baseline} baseline, 2,000 units": calibration.coverage(
            pd.DataFrame([covered(baseline, seed) for seed in range(count)])
        )
        for baseline in TRUTH
    }
    tables["Size of the 5% test"] = sizes(count)
    model = build(simulate(units=128)["data"])
    tables["Simulation-based calibration, 128 units"] = calibration.uniformity(
        pd.DataFrame([ranks(model, seed) for seed in range(count)])
    )
    calibration.conclude(tables)


if __name__ == "__main__":
    main()
