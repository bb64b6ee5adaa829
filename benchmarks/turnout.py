"""Misreported turnout on ANES 1978-1990.

    python -m benchmarks.turnout [jags numpyro fit growth first design imputed]

``imputed`` takes minutes, and runs only when it is named.

Samplers are compared by the median bulk effective sample size of the 23 coefficients and standard
deviations, per second of a whole fresh process (JAGS: of sampling
alone). Each peer runs two chains at once.
"""

import functools
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import designs
from benchmarks.harness import (
    has_data,
    has_r_package,
    measure,
    report,
    report_first_fit,
    require_agreement,
)

MODULE = "benchmarks.turnout"
PEER_CHAINS = 2
JAGS_ADAPTATION, JAGS_DRAWS = 51, 40
NUMPYRO_WARMUP, NUMPYRO_DRAWS = 500, 1000


def pooled_model(copies=1, groups=True):
    import pandas as pd

    from studies.turnout_anes import POOLED, corrected, read

    rows = pd.concat([read()] * copies)
    return corrected(rows, rows, POOLED if groups else "")


def standardised(rows, names):
    """The design with an intercept, and the matrix that takes its coefficients to data units."""
    import numpy as np

    centre = rows[names].mean().to_numpy()
    scale = np.where(rows[names].nunique() == 2, 1, 2 * rows[names].std(ddof=0))
    units = np.diag(np.r_[1, 1 / scale])
    units[0, 1:] = -centre / scale
    return np.column_stack([np.ones(len(rows)), (rows[names] - centre) / scale]), units


def our_posterior(is_imputed=False):
    from studies.turnout_anes import POOLED, corrected, read

    rows = read(complete=not is_imputed)
    model = corrected(rows, rows, POOLED, missing="impute" if is_imputed else "drop")

    def run():
        posterior = model.sample(seed=0, progress=False)
        return posterior.summary().to_dict("list") | {
            "divergences": int(posterior.idata.sample_stats["diverging"].sum())
        }

    return run


def numpyro_posterior(warmup, draws):
    import jax
    import numpy as np
    import numpyro
    from numpyro.infer import MCMC, NUTS

    numpyro.set_host_device_count(PEER_CHAINS)
    numpyro.enable_x64()
    mcmc = MCMC(
        NUTS(pooled_model().program),
        num_warmup=warmup,
        num_samples=draws,
        num_chains=PEER_CHAINS,
        progress_bar=False,
    )

    def run():
        mcmc.run(jax.random.key(0))
        sites = mcmc.get_samples(group_by_chain=True)
        return np.concatenate([sites[name] for name in ("outcome", "overreport", "sd")], axis=-1)

    return run


def jags_posterior(adaptation, draws):
    """An iteration takes about a second, so the run is short, and set-up would dominate it.

    JAGS therefore starts at the maximum-likelihood estimates, and only its sampling is timed.
    """
    import numpy as np
    import pandas as pd
    from scipy.linalg import block_diag

    from studies.turnout_anes import INTERVIEW, SOCIAL, read

    rows, fit = read(), pooled_model().fit()
    (outcome, to_outcome), (misreport, to_misreport) = (
        standardised(rows, names) for names in (SOCIAL, INTERVIEW)
    )
    units = block_diag(to_outcome, to_misreport, np.eye(2))
    groups = [pd.factorize(rows[name], sort=True)[0] + 1 for name in ("year", "region")]
    files = {
        "X": outcome,
        "Z": misreport,
        "rows": np.column_stack([rows["reported"], rows["validated"], *groups]),
        "start": np.r_[np.linalg.solve(units, fit.params), fit.group_effects()["estimate"]],
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, values in files.items():
            np.savetxt(Path(folder, f"{name}.csv"), values, delimiter=",")
        script = Path(__file__).with_name("turnout_jags.R")
        command = ["Rscript", script, folder, *map(str, (PEER_CHAINS, adaptation, draws))]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        chains = [pd.read_csv(path) for path in sorted(Path(folder).glob("chain*.csv"))]
    seconds = max(chain.pop("seconds").iloc[0] for chain in chains)
    return np.stack(chains) @ units.T, seconds


@functools.cache
def ours():
    return measure(MODULE, "our_posterior", warm=False)


def compare_samplers(peer, draws, seconds, target, sizing):
    import numpy as np
    import xarray as xr

    from electmodels.results._arviz import diagnostics

    draws, summary = np.asarray(draws), ours().answer
    ess = diagnostics(xr.Dataset({"x": (("chain", "draw", "k"), draws)}))["ess_bulk"].to_numpy()
    our_ess = np.array(summary["ess_bulk"])
    errors = np.array(summary["sd"]) * np.sqrt(1 / ess + 1 / our_ess)
    gaps = np.abs(draws.mean(axis=(0, 1)) - summary["mean"]) / errors
    require_agreement("The largest gap in means, in Monte Carlo errors,", gaps.max(), 0, 4.5)
    rate, peer_rate = np.median(our_ess) / ours().cold, np.median(ess) / seconds
    report(
        f"turnout: effective draws per second, against {peer}",
        ours(),
        seconds,
        ratio=rate / peer_rate,
        target=target,
        note=f"median {rate:.3g} against {peer_rate:.3g} a second, least "
        f"{our_ess.min() / ours().cold:.3g} against {ess.min() / seconds:.3g}; ours 4 chains of "
        f"300 + 1,000, {summary['divergences']} divergences; {sizing}",
    )


def jags():
    if has_r_package("rjags", "jags r-cran-rjags"):
        compare_samplers(
            "JAGS",
            *jags_posterior(JAGS_ADAPTATION, JAGS_DRAWS),
            target="at least 50",
            sizing=f"JAGS on the same 9,843 rows, cut to {PEER_CHAINS} parallel chains of "
            f"{JAGS_ADAPTATION} + {JAGS_DRAWS} (an iteration takes about a second), "
            "started at the ML estimates, with its set-up and adaptation not charged",
        )


def numpyro():
    peer = measure(MODULE, "numpyro_posterior", NUMPYRO_WARMUP, NUMPYRO_DRAWS, warm=False)
    compare_samplers(
        "NumPyro's default NUTS",
        peer.answer,
        peer.cold,
        target="at least 3",
        sizing=f"NumPyro on the same program and rows, {PEER_CHAINS} parallel chains of "
        f"{NUMPYRO_WARMUP} + {NUMPYRO_DRAWS}",
    )


def our_fit(copies):
    model = pooled_model(copies, groups=False)
    return lambda: model.fit().loglik


def statsmodels_fit():
    import numpy as np
    from scipy.special import ndtr
    from statsmodels.base.model import GenericLikelihoodModel

    from studies.turnout_anes import INTERVIEW, SOCIAL, read

    rows = read()
    outcome, misreport = (standardised(rows, names)[0] for names in (SOCIAL, INTERVIEW))
    said, nonvoter = rows["reported"].to_numpy() == 1, rows["validated"].to_numpy() == 0

    class Joint(GenericLikelihoodModel):
        def loglikeobs(self, params):
            voting, boasting = ndtr(outcome @ params[:9]), ndtr(misreport @ params[9:])
            claims = voting + (1 - voting) * boasting
            measured = np.log(np.where(said, boasting, 1 - boasting))
            return np.log(np.where(said, claims, 1 - claims)) + nonvoter * measured

    model = Joint(said.astype(float), outcome, extra_params_names=["constant", *INTERVIEW])
    return lambda: model.fit(np.zeros(21), method="bfgs", disp=0).llf


@functools.cache
def our_small_fit():
    return measure(MODULE, "our_fit", 1)


def fit():
    timing, peer = our_small_fit(), measure(MODULE, "statsmodels_fit")
    require_agreement("The log-likelihood", timing.answer, peer.answer, 0.01)
    report(
        "turnout: joint ML fit, against the same likelihood in statsmodels",
        timing,
        peer.warm,
        ratio=peer.warm / timing.warm,
        note=f"warm against warm; cold, statsmodels takes {peer.cold:.3g} s",
    )


def growth():
    small, large = our_small_fit(), measure(MODULE, "our_fit", 10)
    require_agreement("The log-likelihood of ten copies", large.answer, 10 * small.answer, 0.01)
    report(
        "turnout: joint ML fit at ten times the size",
        large,
        ratio=large.warm / small.warm,
        note="98,430 rows in each sample; the ratio is to the warm time at 9,843",
    )


def fit_of_1992():
    import electmodels as em
    from studies.turnout_anes import corrected, read

    survey, validation, _ = read([1992]), read([1988]), em.MisreportedTurnout  # which imports it
    return lambda: corrected(survey, validation).fit().loglik


def first():
    report_first_fit("ANES 1992, corrected from 1988", measure(MODULE, "fit_of_1992", cached=True))


def design():
    designs.compare("turnout")


def imputed():
    import numpy as np

    timing = measure(MODULE, "our_posterior", True, warm=False)
    summary = timing.answer
    bulk, tail = (np.median(summary[name]) / timing.cold for name in ("ess_bulk", "ess_tail"))
    note = f"median effective draws a second: {bulk:.3g}, and {tail:.3g} in the tails"
    title = "turnout: the posterior with imputation, 11,632 rows and 203 parameters"
    report(title, timing, note=f"{note}; {summary['divergences']} divergences")


if __name__ == "__main__" and has_data("surveys/anes_turnout.csv"):
    ROWS = {row.__name__: row for row in (jags, numpyro, fit, growth, first, design, imputed)}
    for name in sys.argv[1:] or list(ROWS)[:-1]:
        ROWS[name]()
