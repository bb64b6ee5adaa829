"""P-values for the likelihood ratio of the mixture against the model without fraud."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtrc, fdtrc

from electmodels._errors import InputError
from electmodels._runtime import in_parallel_shown
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._baselines import Baseline
from electmodels.models.fraud._estimation import Estimator
from electmodels.models.fraud._simulation import simulated

if TYPE_CHECKING:
    from electmodels.models.fraud._priors import OwnPriors

SIGNIFICANCE = 0.05
_TYPICAL_DISTRICT = 200


def p_values(baseline: str, ratio: float, units: int, risks: int = 0) -> dict[str, float]:
    """The p-values that need no resampling, by name. The last is the one that a fit reports."""
    values = {"chi-square": float(chdtrc(4 + 2 * risks, ratio))}
    if baseline == "robust":
        # No baseline is exact. Its misfit adds to the ratio, more with more units, and by an amount
        # that differs between places. Hence a dispersion, and in place of a chi-square for the two
        # probabilities the F distribution that an uncertain dispersion gives.
        dispersion = max(1, units / _TYPICAL_DISTRICT) ** 0.5
        freedom = 2 + 2 * risks
        values["calibrated"] = float(fdtrc(freedom, 10, ratio / freedom / dispersion))
    return values


def bootstrap_ratios(
    baseline: Baseline,
    null: np.ndarray,
    units: Units,
    *,
    prior: bool,
    own_priors: "OwnPriors | None",
    starts: int,
    resamples: int,
    seed: int,
    progress: bool | None,
) -> np.ndarray:
    """The ratios of elections simulated without fraud, and fitted as the real one was."""
    units = units.take(units.canonical_order())

    def ratio(number: int) -> float:
        honest, _ = simulated(baseline, null, units, np.random.default_rng([seed, number]))
        try:
            honest = honest.take(honest.canonical_order())
            estimator = Estimator(baseline, honest, prior=prior, own_priors=own_priors)
        except InputError:  # no spread left: counting it as extreme errs on the side of no flag
            return np.inf
        return estimator.maximum(starts).likelihood_ratio

    return np.array(in_parallel_shown(ratio, range(resamples), "bootstrap", progress))
