"""Mode weights with no tuning, on fresh random mixtures: python -m studies.samplers_weights

Every run has the default options and starts at the origin, away from all modes. It exits with an
error if a weight is off by more than 0.05 in a family that the sampler is meant to handle. The
last families show where its search gives out.
"""

import numpy as np

from electmodels.samplers._chains import run_chains
from electmodels.samplers._target import Settings, Target
from studies.calibration import replications
from studies.samplers_mixtures import log_parts, random_mixture

HANDLED = {
    "2d, scales 5:1": {"size": 2, "modes": 2, "ratio": 5},
    "5d, scales 2:1": {"size": 5, "modes": 2, "ratio": 2},
    "10d, scales 1.3:1": {"size": 10, "modes": 2, "ratio": 1.3},
    "2d, scales 5:1, axes 100:1": {"size": 2, "modes": 2, "ratio": 5, "condition": 100},
    "2d, 12 modes, scales 5:1": {"size": 2, "modes": 12, "ratio": 5},
    "5d, Student-t(3), scales 2:1": {"size": 5, "modes": 2, "ratio": 2, "freedom": 3.0},
    "5d, 4 modes, scales 2:1, axes 5:1": {"size": 5, "modes": 4, "ratio": 2, "condition": 5},
    "10d, axes 10:1, units 1e8:1": {
        "size": 10,
        "modes": 2,
        "ratio": 1.3,
        "condition": 10,
        "units": 1e8,
    },
}
BEYOND = {
    "5d, scales 10:1": {"size": 5, "modes": 2, "ratio": 10},
    "10d, scales 2:1": {"size": 10, "modes": 2, "ratio": 2},
    "10d, scales 5:1": {"size": 10, "modes": 2, "ratio": 5},
}


def outcome(options, seed):
    mixture = random_mixture(np.random.default_rng(seed), **options)
    target = Target(log_parts, mixture.data, np.zeros(options["size"]))
    chains = run_chains(target, "tempered", Settings(seed=seed))
    return mixture.weight_error(chains.positions), len(chains.warnings) > 0


if __name__ == "__main__":
    count, failed = replications(10), []
    print("| family | runs | within 0.05 | largest error | warned |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for family, options in (HANDLED | BEYOND).items():
        errors, warned = np.transpose([outcome(options, seed) for seed in range(count)])
        cells = [family, count, np.sum(errors <= 0.05), f"{errors.max():.3f}", int(warned.sum())]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
        failed += [family] if family in HANDLED and errors.max() > 0.05 else []
    if failed:
        raise SystemExit(f"Wrong weights: {'; '.join(failed)}")
