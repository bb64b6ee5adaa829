"""Spatial competition against SciPy: python -m benchmarks.competition [ROW ...]

No package fits this model, so each baseline is the plain way to compute the same answer.
"""

import sys
import time

import numpy as np
import pandas as pd

from benchmarks.harness import measure, report, require_agreement

SIGMA, STARTS = 0.5, 8


def tables(voters):
    """Ten issues on seven-point scales, as in the ANES."""
    rng = np.random.default_rng(0)
    camps = rng.choice([3.0, 5.0], (voters, 1))
    points = np.clip(np.round(rng.normal(camps, 1.3, (voters, 10))), 1, 7)
    positions = np.stack([rng.integers(2, 5, 10), rng.integers(4, 7, 10), np.full(10, 4)])
    return pd.DataFrame(points), pd.DataFrame(positions, ["Left", "Right", "Challenger"])


def ours(voters, method):
    import electmodels as em

    def run():
        race = em.SpatialCompetition(*tables(voters), SIGMA)
        if method == "shares":
            return race.vote_shares().iloc[-1]
        return race.best_response(starts=STARTS).share

    return run


def scipy_shares(points, positions):
    """The paper's equation 2: a multivariate Normal probability for each voter and candidate."""
    from scipy.stats import multivariate_normal

    distances = np.linalg.norm(points[:, None] - positions, axis=-1)
    errors = multivariate_normal(cov=SIGMA**2 * (1 + np.eye(2)), seed=0)
    leads = [np.delete(distances, j, axis=1) - distances[:, [j]] for j in range(3)]
    return [errors.cdf(lead).mean() for lead in leads][-1]


def scipy_best_response(points, positions):
    """L-BFGS-B with numerical gradients on Gauss-Hermite quadrature, from as many starts."""
    from scipy.optimize import minimize
    from scipy.special import ndtr

    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    rivals = np.linalg.norm(points[:, None] - positions[:2], axis=-1)

    def loss(position):
        leads = rivals - np.linalg.norm(points - position, axis=1, keepdims=True)
        return (
            -np.mean(ndtr(nodes + leads[..., None] / SIGMA).prod(axis=1) @ weights) / weights.sum()
        )

    starts = [positions[2], *points[:STARTS]]
    return -min(minimize(loss, start, bounds=[(1, 7)] * 10).fun for start in starts)


def compare(method, baseline, name):
    timing = measure("benchmarks.competition", "ours", 1000, method)
    arrays = [table.to_numpy(float) for table in tables(1000)]
    import scipy.stats  # noqa: F401 (the baseline is timed without its import)

    began = time.perf_counter()
    answer = baseline(*arrays)
    seconds = time.perf_counter() - began
    require_agreement("The challenger's share", timing.answer, answer, 1e-4)
    title = f"competition {method.replace('_', ' ')}, 10 issues"
    report(f"{title}, 1,000 voters", timing, seconds, ratio=seconds / timing.warm, note=name)
    larger = measure("benchmarks.competition", "ours", 10_000, method)
    report(f"{title}, 10,000 voters", larger, ratio=larger.warm / timing.warm, note="growth")


ROWS = {
    "shares": (scipy_shares, "scipy.stats.multivariate_normal.cdf"),
    "best_response": (scipy_best_response, "scipy.optimize.minimize on NumPy quadrature"),
}

if __name__ == "__main__":
    for row in sys.argv[1:] or ROWS:
        compare(row, *ROWS[row])
