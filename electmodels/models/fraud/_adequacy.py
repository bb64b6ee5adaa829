"""Whether a fitted mixture reproduces the returns that it was fitted to."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from electmodels._errors import MisfitWarning
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._baselines import Baseline
from electmodels.models.fraud._simulation import simulated

# With many units every model is rejected, so a misfit must be large as well as significant.
_TOLERATED_MISFIT = 0.05
_LEVEL = 0.001
_FEWEST_DRAWS = 4000


class Adequacy(NamedTuple):
    """``misfit`` is the share of units that lie elsewhere than the fit expects, beyond chance."""

    misfit: float
    p_value: float

    @property
    def fits(self) -> bool:
        return self.misfit <= _TOLERATED_MISFIT or self.p_value > _LEVEL


def adequacy(baseline: Baseline, point: np.ndarray, units: Units) -> Adequacy:
    """Count the units in a grid of turnout by share whose cells the fit makes equally likely."""
    count = len(units.valid)
    copies = units.take(
        np.tile(np.arange(count), -(-max(_FEWEST_DRAWS, min(4 * count, 50_000)) // count))
    )
    drawn, _ = simulated(baseline, point, copies, np.random.default_rng(0))
    expected, observed = (_residuals(baseline, point, some) for some in (drawn, units))
    side = int(np.clip((count / 10) ** 0.5, 2, 10))
    cuts = np.arange(1, side) / side
    columns = np.quantile(expected[1], cuts)
    drawn_column, column = (np.searchsorted(columns, some[1]) for some in (expected, observed))
    cells = []
    for number in np.unique(drawn_column):
        turnouts = expected[0, drawn_column == number], observed[0, column == number]
        rows = np.quantile(turnouts[0], cuts)
        cells.append([np.bincount(np.searchsorted(rows, t), minlength=side) for t in turnouts])
    wanted, seen = np.hstack(cells) / [[len(drawn.valid)], [count]]
    variance = (wanted + seen) / 2 * (1 / count + 1 / len(drawn.valid)) + 1e-300
    statistic = np.sum((seen - wanted) ** 2 / variance)
    beyond_chance = np.sqrt(max(1 - len(seen) / max(statistic, 1e-300), 0))
    misfit = np.abs(seen - wanted).sum() / 2 * beyond_chance
    return Adequacy(float(misfit), float(chdtrc(len(seen) - 1, statistic)))


def misfit_warnings(baseline: Baseline, point: np.ndarray, units: Units) -> list[MisfitWarning]:
    found = adequacy(baseline, point, units)
    message = (
        f"The model fails its goodness-of-fit check: {found.misfit:.0%} of the units lie elsewhere "
        "than it expects. It may be reading honest differences between places as its pattern. For "
        "a verdict, use electmodels.Forensics, which compares like with like."
    )
    return [] if found.fits else [MisfitWarning(message)]


def _residuals(baseline: Baseline, point: np.ndarray, units: Units) -> np.ndarray:
    local = baseline.local(point, units.covariates.T, units.shifts.T)
    return (baseline.observed(units) - np.array(local[4:6])) / np.exp(local[6:8])
