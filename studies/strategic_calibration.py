"""Coverage of the strategic-voting fit, and simulation-based calibration of its posterior.

python -m studies.strategic_calibration [--replications N]
"""

import warnings

import numpy as np
import pandas as pd

import electmodels as em
from electmodels.models.strategic._examples import draw_election
from electmodels.models.strategic._quantities import Tally
from studies import calibration

TRUTH = pd.Series(
    {"distance": -2.0, "feeling": 1.5, "mode intercept": -1.0, "mode interest": 0.5},
)


def survey(voters):
    """Voters whose choice sets vary: three in ten of the trailing parties do not stand."""
    rng = np.random.default_rng(voters)
    table = draw_election(rng, voters).table()
    table["feeling"] = rng.normal(size=len(table))
    table["interest"] = rng.normal(size=voters)[table["voter"]]
    table["weight"] = rng.lognormal(0, 0.6, voters)[table["voter"]]
    return table[table["viable"] | (table["chosen"] == 1) | (rng.random(len(table)) > 0.3)]


def model_of(table, weights=None):
    choices = em.Choices.from_long(table, "voter", "party", "chosen", weights=weights)
    return em.StrategicVoting(choices, "distance + feeling", "viable", "interest")


def fit_coverage(replications, weights):
    generator, rows = model_of(survey(3000)), []
    for seed in range(replications):
        table = generator.simulate(seed=seed, params=TRUTH)
        fit = model_of(table, weights).fit()
        summary, share = fit.summary(), fit.strategic_share(seed=seed, resamples=500)
        voters = table.drop_duplicates("voter")
        truth = np.average(voters["strategic"], weights=voters[weights] if weights else None)
        covered = TRUTH.between(summary["lower"], summary["upper"]).to_dict()
        rows.append(
            covered | {"strategic share": share.lower - 1e-12 <= truth <= share.upper + 1e-12}
        )
    return calibration.coverage(pd.DataFrame(rows))


def posterior_ranks(replications):
    generator, rng, rows = model_of(survey(250)), np.random.default_rng(0), []
    for seed in range(replications):
        table = generator.simulate(seed=seed)
        truth = pd.Series(table.attrs["params"])[TRUTH.index].to_numpy()
        posterior = model_of(table).sample(seed=seed, chains=2, draws=250, warmup=200)
        _, draws = posterior._parameter_draws(100, seed)
        _, shares = posterior._evaluate(Tally("share", True, False), 100, seed)
        # Shares are whole numbers of voters, so their ties are broken at random.
        jitter = rng.uniform(-1e-6, 1e-6, 101)
        share = table.drop_duplicates("voter")["strategic"].mean()
        ranks = dict(zip(TRUTH.index, calibration.rank(draws, truth), strict=True))
        ranks["strategic share"] = calibration.rank(shares + jitter[1:], share + jitter[0])
        rows.append(ranks)
    return calibration.uniformity(pd.DataFrame(rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", em.ElectmodelsWarning)
    count = calibration.replications(400)
    calibration.conclude(
        {
            "Maximum likelihood, 3,000 voters": fit_coverage(count, None),
            "The same with survey weights": fit_coverage(count, "weight"),
            "Posterior, 250 voters": posterior_ranks(count),
        }
    )
