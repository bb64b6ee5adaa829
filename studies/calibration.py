"""The two checks that every model's calibration study makes, and their table.

Each check fails only beyond Monte Carlo error: a correct model fails one in a thousand runs.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import stats

_FALSE_ALARM = 0.001


def replications(default):
    parser = argparse.ArgumentParser()
    parser.add_argument("--replications", type=int, default=default)
    return parser.parse_args().replications


def coverage(covered, level=0.95):
    """``covered`` has a row per replication: whether each interval held the truth."""
    hits, trials = covered.sum().astype(int), covered.count()
    p_values = [stats.binomtest(k, n, level).pvalue for k, n in zip(hits, trials, strict=True)]
    return _judged(trials, hits / trials, p_values)


def rank(draws, truth):
    """Where the truth falls among posterior draws along the first axis, from 0 to 1."""
    return (np.sum(np.asarray(draws) < truth, axis=0) + 0.5) / (len(draws) + 1)


def uniformity(ranks):
    """Simulation-based calibration: ``rank``s of truths drawn from the prior are uniform."""
    p_values = [stats.cramervonmises(column, "uniform").pvalue for _, column in ranks.items()]
    return _judged(ranks.count(), ((ranks - 0.5).abs() < 0.475).mean(), p_values)


def conclude(tables):
    """Print tables by their titles, and exit with an error if any check failed."""
    for title, table in tables.items():
        print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}")
    failed = [title for title, table in tables.items() if not table["passed"].all()]
    if failed:
        raise SystemExit(f"Not calibrated: {'; '.join(failed)}")


def _judged(trials, covered, p_values):
    table = pd.DataFrame({"replications": trials, "coverage": covered, "p_value": p_values})
    return table.assign(passed=table["p_value"] > _FALSE_ALARM / len(table))
