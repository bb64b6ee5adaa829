"""Right, or warned, on targets with known answers: python -m studies.samplers_suite

Every run has the default options. A run is right if each statistic is within four of its own Monte
Carlo errors, and its log evidence within 0.1 or three errors. It exits with an error if a run is
wrong with no warning, if fewer than ten targets are always right, or if easy ones often warn.
"""

import time
import warnings

import numpy as np
import pandas as pd

import electmodels as em
from electmodels.samplers._evidence import mean_error
from studies.calibration import replications
from studies.samplers_targets import SUITE


def outcome(target, seed):
    began = time.perf_counter()
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", em.SamplingWarning)
        posterior = em.samplers.sample(target.logdensity, target.start, seed=seed)
        evidence = posterior.log_evidence()
    seconds, draws = time.perf_counter() - began, posterior.idata.posterior["position"].to_numpy()
    series = [(1.0 * statistic(draws), truth) for statistic, truth in target.statistics.values()]
    score = max(abs(one.mean() - truth) / max(mean_error(one), 1e-9) for one, truth in series)
    error = abs(evidence.estimate - target.log_evidence)
    is_evidence_right = error < max(0.1, 3 * evidence.std_error)
    is_evidence_doubted = any("log evidence cannot" in str(doubt.message) for doubt in raised)
    return {
        "right": score < 4 and is_evidence_right,
        "warned": bool(posterior.warnings) or is_evidence_doubted,
        "silent": (score >= 4 and not posterior.warnings)
        or not (is_evidence_right or is_evidence_doubted),
        "score": score,
        "error": error,
        "seconds": seconds,
    }


if __name__ == "__main__":
    count, silent, right, easy = replications(5), [], 0, []
    print("| target | right | warned | wrong and silent | largest z | evidence error | seconds |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    for name, build in SUITE.items():
        target = build()
        runs = pd.DataFrame([outcome(target, seed) for seed in range(count)])
        cells = [name + " (easy)" * target.is_easy, *runs[["right", "warned", "silent"]].sum()]
        cells += [
            f"{runs.score.max():.1f}",
            f"{runs.error.max():.3f}",
            f"{runs.seconds.median():.0f}",
        ]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
        silent += [name] * int(runs.silent.any())
        right += runs.right.all()
        easy += list(runs.warned) * target.is_easy
    print(f"\n{right} targets always right; easy ones warned in {sum(easy)} of {len(easy)} runs")
    if silent or right < 10 or np.mean(easy) > 0.05:
        raise SystemExit(f"The suite failed. Wrong with no warning: {silent}")
