"""The speed of the fraud mixture and of the audit.

python -m benchmarks.fraud [fit] [audit] [growth] [posterior] [districts]
"""

import sys
import warnings

from benchmarks.harness import DATA, has_data, measure, report, require_agreement

MODULE = "benchmarks.fraud"


def _returns(name, rows=None):
    import pandas as pd

    return pd.read_csv(DATA / "returns" / f"{name}.csv.gz", nrows=rows)


def _model(table, leader, baseline="robust"):
    import electmodels as em

    warnings.simplefilter("ignore", em.ElectmodelsWarning)
    return em.FraudMixture(
        table, eligible="eligible", valid="valid", leader=leader, baseline=baseline
    )


def pooled(name, leader, baseline="robust", rows=None):
    table = _returns(name, rows)

    def run():
        fit = _model(table, leader, baseline).fit()
        return {"loglik": fit.loglik, "share": fit.fraud_share, "converged": fit.converged}

    return run


def plain_autodiff(name, leader, rows=None):
    """The Normal-baseline fit as one would first write it: 96 fixed nodes, L-BFGS-B, one start."""
    import jax
    import jax.numpy as jnp
    import numpy as np
    from jax.scipy.stats import norm
    from scipy.optimize import minimize

    jax.config.update("jax_enable_x64", True)
    table = _returns(name, rows).query(f"0 < valid <= eligible and {leader} <= valid")
    n, v, w = table[["eligible", "valid", leader]].to_numpy(float).T
    nodes, weights = np.polynomial.legendre.leggauss(96)

    def truncated(value, mean, scale):
        return norm.pdf(value, mean, scale) / (norm.cdf(1, mean, scale) - norm.cdf(0, mean, scale))

    def loss(parameters, a, o):
        incremental, extreme, alpha, theta, tau, nu, sigma_tau, sigma_nu = parameters

        def honest(s):
            kept, turnout = 1 - (-jnp.expm1(-s)) ** alpha, 1 - a * jnp.exp(s)
            return turnout, 1 - o / (kept * turnout), kept

        def density(turnout, share):
            return truncated(turnout, tau, sigma_tau) * truncated(share, nu, sigma_nu) / turnout

        def halve(_, ends):
            middle = sum(ends) / 2
            below = jax.lax.stop_gradient(honest(middle)[1]) > 0
            return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

        end = jax.lax.stop_gradient(jax.lax.fori_loop(0, 40, halve, (0 * a, -jnp.log(a)))[0])
        share, slope = jax.jvp(lambda s: honest(s)[1], (end,), (jnp.ones_like(end),))
        end = end - share / jax.lax.stop_gradient(slope)  # the end moves with alpha
        s = end * (nodes[:, None] + 1) / 2
        turnout, share, kept = honest(s)
        levels = incremental * truncated(-jnp.expm1(-s), 0, theta)
        levels += extreme * truncated(jnp.exp(-s), 0, 0.075)
        fraud = weights @ (density(turnout, share) * levels / kept) * end / 2
        none = density(1 - a, 1 - o / (1 - a))
        return -jnp.mean(jnp.log((none + fraud) / (1 + incremental + extreme)))

    def run():
        shares = (n - v + 0.5) / (n + 1.5), (v - w + 0.5) / (n + 1.5)
        medians = [np.median(x) for x in (v / n, w / v)]
        spreads = [2 * x[x <= np.median(x)].std() for x in (v / n, w / v)]
        bounds = [(1e-9, 100), (1e-9, 100), (0.1, 10), (0.01, 1)]
        bounds += [(0.01, most) for most in medians + spreads]
        start = [0.15, 0.02, 1.5, 0.35, *(0.9 * most for most in medians + spreads)]
        function = jax.jit(jax.value_and_grad(loss))
        best = minimize(
            lambda x: jax.device_get(function(x, *shares)),
            start,
            jac=True,
            bounds=bounds,
            method="L-BFGS-B",
        )
        return {"loglik": -best.fun * len(n), "evaluations": best.nfev}

    return run


def simulated(units):
    from electmodels.models.fraud._entry import simulate

    table = simulate(units=units)["data"]
    return lambda: _model(table, "leader").fit().params["f_incremental"]


def sampled(name, leader):
    table = _returns(name)

    def run():
        posterior = _model(table, leader).sample(progress=False)
        summary = posterior.summary()
        return {
            "share": posterior.fraud_share,
            "r_hat": summary["r_hat"].max(),
            "ess": summary["ess_bulk"].min(),
            "error": posterior.approximation_error,
        }

    return run


def by_district(name, leader):
    table = _returns(name)

    def run():
        summary = _model(table, leader).fit_by("district", progress=False).summary()
        return {"fitted": (summary["status"] == "ok").sum(), "units": summary["n_obs"].sum()}

    return run


def audited(name):
    from studies.forensics_elections import election

    table, options = election(name)

    def run():
        import electmodels as em

        warnings.simplefilter("ignore", em.ElectmodelsWarning)
        return em.Forensics(table, **options).fit().ladder.loc["pooled", "fraud_share"]

    return run


def audit():
    peer = measure(MODULE, "pooled", "russia_2011", "united_russia", warm=False)
    ours = measure(MODULE, "audited", "russia_2011")
    require_agreement("The pooled share", ours.answer, peer.answer["share"], 0.005)
    name = "Fraud: the audit of Russia 2011, against one pooled fit"
    report(
        name,
        ours,
        peer.cold,
        ratio=ours.cold / peer.cold,
        target="<= 5; < 2 GB",
        note="cold / cold",
    )


def fit():
    ours = measure(MODULE, "pooled", "russia_2011", "united_russia", "normal", cached=True)
    peer = measure(MODULE, "plain_autodiff", "russia_2011", "united_russia", warm=False)
    require_agreement("The log-likelihood", ours.answer["loglik"], peer.answer["loglik"], 2)
    note = f"peer / cached; / cold is {peer.cold / ours.cold:.0f}, and / warm "
    note += f"{peer.first / ours.warm:.0f}; peer: {peer.answer['evaluations']} evaluations"
    name = "Fraud: Russia 2011, Normal baseline, against plain autodiff"
    report(name, ours, peer.cold, ratio=peer.cold / ours.cached, target=">= 25; 60 warm", note=note)


def growth():
    small, large = (measure(MODULE, "simulated", units) for units in (100_000, 1_000_000))
    require_agreement("f_incremental", large.answer, small.answer, 0.01)
    name, ratio = "Fraud: a million units, against 100,000", large.warm / small.warm
    note = f"warm / warm; cold / cold is {large.cold / small.cold:.2g}"
    report(name, large, small.warm, ratio=ratio, target="<= 12", note=note)


def posterior():
    peer = measure(MODULE, "pooled", "russia_2011", "united_russia")
    ours = measure(MODULE, "sampled", "russia_2011", "united_russia", warm=False)
    require_agreement("The fraud share", ours.answer["share"], peer.answer["share"], 5e-4)
    note = "cold / cold; R-hat {r_hat:.3f}, bulk ESS {ess:.0f}, error {error:.1g}".format(
        **ours.answer
    )
    name = "Fraud: Russia 2011 posterior, against its fit"
    target = "<= 20; R-hat <= 1.01; ESS >= 400"
    report(name, ours, peer.cold, ratio=ours.cold / peer.cold, target=target, note=note)


def districts():
    peer = measure(MODULE, "pooled", "mexico_2006", "pan")
    ours = measure(MODULE, "by_district", "mexico_2006", "pan")
    require_agreement("The number of converged districts", ours.answer["fitted"], 300, 0)
    name = "Fraud: Mexico 2006's 300 districts, against one pooled fit"
    note = f"cold / cold; warm / warm is {ours.warm / peer.warm:.2g}"
    report(name, ours, peer.cold, ratio=ours.cold / peer.cold, target="<= 3", note=note)


if __name__ == "__main__":
    ROWS = {
        "fit": "russia_2011",
        "audit": "russia_2011",
        "growth": "",
        "posterior": "russia_2011",
        "districts": "mexico_2006",
    }
    for row in sys.argv[1:] or ROWS:
        if not ROWS[row] or has_data(f"returns/{ROWS[row]}.csv.gz"):
            globals()[row]()
