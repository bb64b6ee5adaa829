"""The two models of honest returns, and the coordinates in which the mixture is estimated.

A point holds the odds of incremental and of extreme fraud against none, log alpha, log theta, the
baseline's own coordinates, and then the covariates' effects on turnout and on the leader's share.
Last come any effects on the log odds of incremental and of extreme fraud.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Annotated, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import lax

from electmodels._errors import InputError
from electmodels._types import A, Array
from electmodels.fitting._elementary import log
from electmodels.fitting._secant import Sums
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._density import Shape, Shares, shares_of

ODDS, CENTRES = (0, 1), (4, 5)
EFFECT_SITES = {0: "incremental_effect", 1: "extreme_effect", 4: "tau_effect", 5: "nu_effect"}
_LOG_TWO_PI = math.log(2 * math.pi)


class Prior(NamedTuple):
    """Independent Normal priors on the coordinates. A precision of zero is no prior."""

    mean: Annotated[np.ndarray, "coordinate"]
    precision: Annotated[np.ndarray, "coordinate"]

    def penalty(self, point: A) -> Sums:
        """Minus the log density, up to a constant, with its gradient and Hessian."""
        xp, offset = libraries(point)[0], point - self.mean
        return Sums(
            self.precision @ offset**2 / 2, self.precision * offset, xp.diag(self.precision)
        )


class Coordinate(NamedTuple):
    """A parameter, the scale that it is estimated on, and on that scale its range and prior.

    Attributes:
        move: The most that an optimiser may change it in one step.
    """

    name: str
    scale: str
    lower: float
    upper: float
    prior_mean: float
    prior_sd: float
    move: float

    @property
    def site(self) -> str:
        """Its name in the NumPyro program."""
        return f"{self.scale}_{self.name.removeprefix('f_')}" if self.scale else self.name


class Effects(NamedTuple):
    coordinate: int
    coefficients: slice
    columns: slice

    def per_shift(self, point: A) -> A | float:
        """How far the coordinate moves for a unit of shift: odds are shifted in their logarithm."""
        return point[self.coordinate] if self.coordinate in ODDS else 1.0


_RISK_EFFECT = Coordinate("risk", "", -5, 5, 0, 1, 0.5)


def _logged(name: str, lower: float, upper: float, median: float, sd: float) -> Coordinate:
    return Coordinate(name, "log", math.log(lower), math.log(upper), math.log(median), sd, 0.6)


def _fraud(most_odds: float, least_alpha: float, least_theta: float) -> tuple[Coordinate, ...]:
    return (
        Coordinate("f_incremental", "odds", 0, most_odds, 0, 0.5, 0.5),
        Coordinate("f_extreme", "odds", 0, most_odds, 0, 0.1, 0.5),
        _logged("alpha", least_alpha, 10, 1, 1),
        _logged("theta", least_theta, 1, 0.4, 0.6),
    )


def libraries(array: object) -> tuple[ModuleType, ModuleType]:
    """NumPy and SciPy's special functions, or JAX's, to suit an array."""
    if isinstance(array, np.ndarray):
        return np, scipy.special
    import jax.scipy.special

    return jnp, jax.scipy.special


@dataclass(frozen=True)
class Baseline(ABC):
    """The distribution of honest turnout and share. It is a static argument of compiled code.

    The last ``risks`` columns of the covariates shift the odds of fraud, and not the centres.
    """

    risks: int = 0
    name: ClassVar[str]
    coordinates: ClassVar[tuple[Coordinate, ...]]
    effect: ClassVar[Coordinate]  # of one standard deviation of a covariate

    @property
    def size(self) -> int:
        return len(self.coordinates)

    def column(self, field: str, terms: int) -> np.ndarray:
        """One field of every coordinate, for a model with this many covariate terms."""
        effects = (self.effect,) * 2 * (terms - self.risks) + (_RISK_EFFECT,) * 2 * self.risks
        return np.array([getattr(c, field) for c in self.coordinates + effects])

    def effects(self, terms: int) -> list[Effects]:
        """Which coefficients of a point, times which covariates, shift which coordinate."""
        own, blocks, first = terms - self.risks, [], self.size
        for coordinates, start, stop in [(CENTRES, 0, own), (ODDS, own, terms)]:
            for coordinate in coordinates if stop > start else ():
                blocks.append(
                    Effects(coordinate, slice(first, first + stop - start), slice(start, stop))
                )
                first += stop - start
        return blocks

    def odds_factors(self, point: A, covariates: Array) -> dict[int, A]:
        """What each unit's risk terms multiply the odds by, for each kind of fraud."""
        xp, _ = libraries(point)
        return {
            coordinate: xp.exp(xp.minimum(point[coefficients] @ covariates[columns], 30))
            for coordinate, coefficients, columns in self.effects(len(covariates))
            if coordinate in ODDS
        }

    def bounds(self, units: Units) -> tuple[np.ndarray, np.ndarray]:
        terms = units.covariates.shape[1]
        return self.column("lower", terms), self.column("upper", terms)

    def prior(self, terms: int) -> Prior:
        return Prior(self.column("prior_mean", terms), self.column("prior_sd", terms) ** -2.0)

    def local(self, point: A, covariates: Array, offsets: Iterable[Array] = ()) -> list[A]:
        """The coordinates of each unit, as its covariates, one to a row, shift them."""
        local = [point[number] for number in range(self.size)]
        for number, offset in enumerate(offsets, start=CENTRES[0]):
            local[number] = local[number] + offset
        factors = self.odds_factors(point, covariates)
        for number, coefficients, columns in self.effects(len(covariates)):
            if number in factors:
                local[number] = local[number] * factors[number]
            else:
                local[number] = local[number] + point[coefficients] @ covariates[columns]
        return local

    def gradients(self, point: A, scores: A, covariates: A) -> A:
        """Each unit's gradient in all coordinates, one to a row, from that in the baseline's."""
        slopes: list[A] = [
            scores[each.coordinate] * each.per_shift(point) * covariates[each.columns]
            for each in self.effects(len(covariates))
        ]
        return libraries(scores)[0].concatenate([scores, *slopes])

    def natural(self, point: A, spreads: Array) -> A:
        """The parameters that users read, from points along the first axis.

        ``spreads`` are the covariates' standard deviations.
        """
        xp, _ = libraries(point)
        undo = {
            "": lambda value: value,
            "odds": lambda value: value / (1 + point[0] + point[1]),
            "log": xp.exp,
            "logit": lambda value: 1 / (1 + xp.exp(-value)),
            "inverse": lambda value: 1 / value,
        }
        own = [undo[c.scale](point[number]) for number, c in enumerate(self.coordinates)]
        effects = [point[self.size + n] / spread for n, spread in enumerate(self._paired(spreads))]
        return xp.stack(own + effects)

    def point(self, natural: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """The inverse of ``natural``. A value outside its domain gives NaN or an infinity."""
        apply = {
            "": lambda value: value,
            "odds": lambda value: value / (1 - natural[0] - natural[1]),
            "log": np.log,
            "logit": scipy.special.logit,
            "inverse": lambda value: 1 / value,
        }
        with np.errstate(all="ignore"):
            own = [apply[c.scale](natural[number]) for number, c in enumerate(self.coordinates)]
        return np.r_[own, natural[self.size :] * self._paired(spreads)]

    def _paired(self, spreads: Array) -> list[Array]:
        return [spread for each in self.effects(len(spreads)) for spread in spreads[each.columns]]

    def less_offsets(self, units: Units) -> np.ndarray:
        """``observed``, with the units' known shifts of centre and scale undone."""
        shifts = units.shifts.T
        return (self.observed(units) - shifts[:2]) / np.exp(shifts[2:])

    @abstractmethod
    def observed(self, units: Units) -> np.ndarray:
        """The units' turnout and share as two rows, on the scale of the centres."""

    @abstractmethod
    def prepared(self, honest: Sequence[jax.Array], eligible: jax.Array) -> tuple[jax.Array, Shape]:
        """The log normalising constant, and the ``shape`` that the next methods take."""

    @abstractmethod
    def residuals(self, shape: Shape, shares: Shares) -> tuple[jax.Array, jax.Array]:
        """Two independent, standardised distances from the centre."""

    @abstractmethod
    def kernel(self, shape: Shape, shares: Shares) -> tuple[jax.Array, jax.Array]:
        """The unnormalised density of the shares is the second value times exp(the first)."""

    @abstractmethod
    def influence(self, shape: Shape, distance: jax.Array) -> jax.Array | float:
        """Roughly, how hard a squared distance pulls, relative to a Normal distribution."""

    @abstractmethod
    def log_height(self, distance: jax.Array) -> jax.Array:
        """What to take out of the log kernel at a squared distance, so that it cannot underflow."""

    @abstractmethod
    def draw(self, honest: Sequence[A], eligible: A, uniforms: A) -> tuple[A, A]:
        """Honest turnout and share, from four rows of uniform numbers."""


@dataclass(frozen=True)
class Normal(Baseline):
    """The paper's: independent Normal distributions, truncated to (0, 1)."""

    name = "normal"
    coordinates = (
        *_fraud(most_odds=1000, least_alpha=0.1, least_theta=0.01),
        Coordinate("tau", "", 0, 1, 0.6, 0.25, 0.1),
        Coordinate("nu", "", 0, 1, 0.5, 0.25, 0.1),
        _logged("sigma_tau", 0.001, 1, 0.1, 0.7),
        _logged("sigma_nu", 0.001, 1, 0.1, 0.7),
    )
    effect = Coordinate("effect", "", -1, 1, 0, 0.1, 0.05)

    def bounds(self, units: Units) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = super().bounds(units)
        for centre, values in zip(CENTRES, self.observed(units), strict=True):
            upper[centre] = np.median(values)
            spread = 2 * values[values <= upper[centre]].std()
            if spread <= math.exp(lower[centre + 2]):
                what = "turnout" if centre == CENTRES[0] else "share for the leader"
                raise InputError(
                    f"Half of the units have the same {what}, which leaves the Normal baseline "
                    "no spread. Check the columns, or use baseline='robust'."
                )
            upper[centre + 2] = math.log(spread)
        return lower, upper

    def observed(self, units: Units) -> np.ndarray:
        return np.array([units.valid / units.eligible, units.leader / units.valid])

    def prepared(self, honest: Sequence[jax.Array], eligible: jax.Array) -> tuple[jax.Array, Shape]:
        tau, nu, *log_scales = honest
        precisions = [jnp.exp(-log_scale) for log_scale in log_scales]
        inside = [
            (lax.erf((1 - mean) * precision / 2**0.5) + lax.erf(mean * precision / 2**0.5)) / 2
            for mean, precision in zip((tau, nu), precisions, strict=True)
        ]
        # A covariate can push a centre far outside (0, 1), where the difference above cancels.
        log_inside = log(jnp.maximum(inside[0] * inside[1], 1e-10))
        return -_LOG_TWO_PI - sum(log_scales) - log_inside, (tau, nu, *precisions)

    def residuals(self, shape: Shape, shares: Shares) -> tuple[jax.Array, jax.Array]:
        turnout = shares.opposed + shares.leader
        return (turnout - shape[0]) * shape[2], (shares.leader / turnout - shape[1]) * shape[3]

    def kernel(self, shape: Shape, shares: Shares) -> tuple[jax.Array, jax.Array]:
        turnout, share = self.residuals(shape, shares)
        return -(turnout * turnout + share * share) / 2, 1 / (shares.opposed + shares.leader)

    def influence(self, shape: Shape, distance: jax.Array) -> jax.Array | float:
        return 1.0

    def log_height(self, distance: jax.Array) -> jax.Array:
        return -distance / 2

    def draw(self, honest: Sequence[A], eligible: A, uniforms: A) -> tuple[A, A]:
        xp, special = libraries(uniforms)

        def truncated(mean: A, log_scale: A, uniform: A) -> A:
            scale = xp.exp(log_scale)
            low, high = special.ndtr(-mean / scale), special.ndtr((1 - mean) / scale)
            return xp.clip(
                mean + scale * special.ndtri(low + uniform * (high - low)), 1e-7, 1 - 1e-7
            )

        tau, nu, log_sigma_tau, log_sigma_nu = honest
        return truncated(tau, log_sigma_tau, uniforms[0]), truncated(nu, log_sigma_nu, uniforms[1])


@dataclass(frozen=True)
class Robust(Baseline):
    """Student's t for the logit of the share, and another for that of turnout given the share.

    With tails of their own, a unit that is odd in one respect is ordinary, and only one that is odd
    in both, as fraud makes it, is not. Small units get the extra spread of counting few voters.
    """

    name = "robust"
    coordinates = (
        # Milder fraud than this cannot be told from the skew of honest returns.
        *_fraud(most_odds=1, least_alpha=0.25, least_theta=0.25),
        Coordinate("tau", "logit", -7, 7, 0.4, 1, 0.5),
        Coordinate("nu", "logit", -7, 7, 0, 1, 0.5),
        _logged("sigma_tau", 0.02, 5, 0.4, 0.7),
        _logged("sigma_nu", 0.02, 5, 0.4, 0.7),
        Coordinate("rho", "", -0.95, 0.95, 0, 0.5, 0.3),
        Coordinate("df_tau", "inverse", 1 / 100, 1 / 2.3, 0.15, 0.15, 0.2),
        Coordinate("df_nu", "inverse", 1 / 100, 1 / 2.3, 0.1, 0.15, 0.2),
    )
    effect = Coordinate("effect", "", -5, 5, 0, 0.5, 0.25)

    def observed(self, units: Units) -> np.ndarray:
        absent, opposed, leader = shares_of(*units[:3])
        return np.log([(opposed + leader) / absent, leader / opposed])

    def prepared(self, honest: Sequence[jax.Array], eligible: jax.Array) -> tuple[jax.Array, Shape]:
        tau, nu, log_sigma_tau, log_sigma_nu, rho, *tails = honest
        given_share = lax.rsqrt(1 - rho * rho)
        of_turnout = lax.rsqrt(_variance(jnp, log_sigma_tau, eligible)) * given_share
        of_share = lax.rsqrt(_variance(jnp, log_sigma_nu, eligible))
        log_scale = log(of_turnout * of_share) + sum(map(_log_t_constant, tails))
        powers = [0.5 / tail + 0.5 for tail in tails]
        return log_scale, (tau, nu, of_turnout, of_share, rho * given_share, *tails, *powers)

    def residuals(self, shape: Shape, shares: Shares) -> tuple[jax.Array, jax.Array]:
        tau, nu, of_turnout, of_share, slope = shape[:5]
        share = (log(shares.leader / shares.opposed) - nu) * of_share
        turnout = (log((shares.opposed + shares.leader) / shares.absent) - tau) * of_turnout
        return turnout - slope * share, share

    def kernel(self, shape: Shape, shares: Shares) -> tuple[jax.Array, jax.Array]:
        parts = zip(self.residuals(shape, shares), shape[5:7], shape[7:], strict=True)
        turnout, share = (power * log(1 + tail * z * z) for z, tail, power in parts)
        return -turnout - share, 1 / (shares.absent * shares.opposed * shares.leader)

    def influence(self, shape: Shape, distance: jax.Array) -> jax.Array | float:
        return 1 / (1 + shape[5] * distance / 2)

    def log_height(self, distance: jax.Array) -> jax.Array:
        return jnp.zeros_like(distance)

    def draw(self, honest: Sequence[A], eligible: A, uniforms: A) -> tuple[A, A]:
        xp, special = libraries(uniforms)

        def student(tail: A, radius: A, angle: A) -> A:  # Bailey's polar method
            return xp.sqrt((radius ** (-2 * tail) - 1) / tail) * xp.cos(2 * math.pi * angle)

        def on_share_scale(centre: A, log_sigma: A, z: A) -> A:
            logit = centre + xp.sqrt(_variance(xp, log_sigma, eligible)) * z
            return special.expit(xp.clip(logit, -15, 15))

        tau, nu, log_sigma_tau, log_sigma_nu, rho, tail_tau, tail_nu = honest
        share = student(tail_nu, uniforms[1], uniforms[3])
        turnout = rho * share + xp.sqrt(1 - rho * rho) * student(tail_tau, uniforms[0], uniforms[2])
        return on_share_scale(tau, log_sigma_tau, turnout), on_share_scale(nu, log_sigma_nu, share)


def _variance(xp: ModuleType, log_sigma: A, eligible: A) -> A:
    """4 / n is the least variance that counting n voters gives a logit."""
    return xp.exp(2 * log_sigma) + 4 / eligible


def _log_t_constant(tail: jax.Array) -> jax.Array:
    """The log density at zero of Student's t with 1 / tail degrees of freedom, to 3e-8.

    The asymptotic series at four more degrees of freedom, and the recurrence back down, cost far
    less than two log-gamma functions and their derivatives.
    """
    near = tail / (1 + 4 * tail)
    series = near * (-1 / 4 + near**2 * (1 / 24 + near**2 * (-1 / 20 + near**2 * 17 / 112)))
    ratio = (1 + 2 * tail) / ((1 + tail) * (1 + 3 * tail))
    return series + (log((1 + 4 * tail) * ratio * ratio) - _LOG_TWO_PI) / 2


BASELINES: dict[str, Baseline] = {baseline.name: baseline for baseline in (Robust(), Normal())}
