"""The paper's generative steps, as a function of uniform numbers that needs no compiling."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from electmodels._errors import InputError, listing
from electmodels._types import A
from electmodels.data._parameters import parameter_values
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._baselines import ODDS, Baseline, libraries
from electmodels.models.fraud._density import EXTREME_SCALE

UNIFORMS = 6  # rows of uniform numbers that one draw takes
COMPONENTS = ("none", "incremental", "extreme")


class Draw(NamedTuple):
    """Units after any fraud, in fractions of the register. ``component`` indexes COMPONENTS."""

    absent: Annotated[np.ndarray, "unit"]
    opposed: Annotated[np.ndarray, "unit"]
    moved: Annotated[np.ndarray, "unit"]
    component: Annotated[np.ndarray, "unit"]


def draw(
    baseline: Baseline,
    local: Sequence[np.ndarray],
    eligible: np.ndarray,
    uniforms: np.ndarray,
    component: int | np.ndarray | None = None,
) -> Draw:
    odds_incremental, odds_extreme, log_alpha, log_theta, *honest = local
    turnout, share = baseline.draw(honest, eligible, uniforms[2:])
    if component is None:
        ticket = uniforms[0] * (1 + odds_incremental + odds_extreme)
        component = (ticket > 1).astype(int) + (ticket > 1 + odds_incremental)

    def half_normal_below_one(scale: float | np.ndarray) -> np.ndarray:
        return scale * ndtri(0.5 + uniforms[1] * (ndtr(1 / scale) - 0.5))

    incremental = half_normal_below_one(np.exp(log_theta))
    extreme = 1 - half_normal_below_one(EXTREME_SCALE)
    level = np.where(component == 1, incremental, np.where(component == 2, extreme, 0.0))
    manufactured = level * (1 - turnout)
    stolen = level ** np.exp(log_alpha) * (1 - share) * turnout
    absent, opposed = 1 - turnout - manufactured, (1 - share) * turnout - stolen
    return Draw(absent, opposed, manufactured + stolen, np.asarray(component))


def even_uniforms(count: int) -> np.ndarray:
    """An evenly filling sequence, which gives an expectation without a seed to a few digits."""
    return np.sqrt([2, 3, 5, 7, 11, 13])[:UNIFORMS, None] * np.arange(1, count + 1) % 1


def counts_of(absent: A, opposed: A, eligible: np.ndarray) -> tuple[A, A]:
    """The valid and leader votes whose shares lie nearest, with at least one vote cast."""
    xp, _ = libraries(absent)
    valid = xp.maximum(eligible - xp.floor(absent * (eligible + 1.5)), 1)
    return valid, xp.maximum(valid - xp.floor(opposed * (eligible + 1.5)), 0)


def simulated(
    baseline: Baseline, point: np.ndarray, units: Units, generator: np.random.Generator
) -> tuple[Units, Draw]:
    """New votes for the same registers and covariates."""
    uniforms = 1 - generator.random((UNIFORMS, len(units.eligible)))
    local = baseline.local(point, units.covariates.T, units.shifts.T)
    drawn = draw(baseline, local, units.eligible, uniforms)
    valid, leader = counts_of(drawn.absent, drawn.opposed, units.eligible)
    return units._replace(valid=valid, leader=leader), drawn


def simulated_columns(
    baseline: Baseline, point: np.ndarray, units: Units, generator: np.random.Generator
) -> dict[str, np.ndarray]:
    """New votes, and the truth behind them, as the columns of a table."""
    new, drawn = simulated(baseline, point, units, generator)
    return {
        "valid": new.valid.astype(int),
        "leader": new.leader.astype(int),
        "true_component": np.array(COMPONENTS)[drawn.component],
        "true_fraud_votes": np.minimum(drawn.moved * units.eligible, new.leader),
    }


def checked_point(
    baseline: Baseline, params: Any, names: list[str], spreads: np.ndarray
) -> np.ndarray:
    """The point of a user's parameters. They may lie outside the range that a fit searches."""
    natural = parameter_values(
        params, names, optional=("alpha", "theta", *names[len(names) - 2 * baseline.risks :])
    )
    # A fit leaves out the parameters of a component that it dropped.
    unused = np.array([not natural[:2].any(), not natural[0]])
    natural[2:4] = np.where(unused & np.isnan(natural[2:4]), 1, natural[2:4])
    for number, coefficients, _ in baseline.effects(len(spreads)):
        if number in ODDS and not natural[number]:
            natural[coefficients] = 0
    point = baseline.point(natural, spreads)
    impossible = ~np.isfinite(point)
    for number, coordinate in enumerate(baseline.coordinates):
        value = natural[number]
        if coordinate.scale in ("odds", "inverse"):
            impossible[number] |= value < 0 or point[number] < 0
        elif not coordinate.scale:
            impossible[number] |= abs(value) > 1 or (value < 0 <= coordinate.lower)
    if impossible.any():
        raise InputError(
            f"params has an impossible value for {listing(np.array(names)[impossible])}. The two "
            "probabilities must add to less than 1, and scales must be positive."
        )
    return point
