"""What a survey design costs, from the table to the standard errors, for any survey model."""

import time

from benchmarks import harness

REPLICATES, REPEATS = 80, 7


def fits(name, clusters):
    """The least processor time of each kind of fit. They take turns, so that noise hits all."""
    import numpy as np
    import pandas as pd

    from studies import design_calibration

    table = design_calibration.clustered_survey(0, clusters)
    halves = np.random.default_rng(0).choice([-0.5, 0.5], (clusters // 2, REPLICATES))
    weights = 1 + halves[table["stratum"]] * np.where(table["psu"] % 2, 1, -1)[:, None]
    weights = pd.DataFrame(weights).add_prefix("w")
    kinds = {
        "plain": (table, {}),
        "design": (table, {"cluster": "psu", "strata": "stratum"}),
        "replicates": (table.join(weights), {"replicates": list(weights)}),
    }

    def run():
        seconds = dict.fromkeys(kinds, np.inf)
        for _ in range(REPEATS):
            for kind, (rows, options) in kinds.items():
                began = time.process_time()
                getattr(design_calibration, name)(rows, **options).fit()
                seconds[kind] = min(seconds[kind], time.process_time() - began)
        return seconds

    return run


def compare(name):
    for clusters in (120, 2000):
        timing = harness.measure("benchmarks.designs", "fits", name, clusters, warm=False)
        plain, size = timing.answer["plain"], f"{25 * clusters:,} rows"
        for kind, what, target in (
            ("design", "clusters and strata", "at most 1.3"),
            ("replicates", f"{REPLICATES} replicate weights", "at most 10"),
        ):
            own = timing.answer[kind]
            note = f"warm processor time, {own:.3f} s; the peer is the same fit with no design"
            title = f"{name}: {what}, {size}"
            harness.report(title, timing, plain, ratio=own / plain, target=target, note=note)
