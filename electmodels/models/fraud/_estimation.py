"""Finding the maximum: the model without fraud, several rough searches, and an exact finish."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from electmodels._runtime import in_parallel
from electmodels._types import Priors
from electmodels.fitting._covariance import invert_information
from electmodels.fitting._em import secant_em
from electmodels.fitting._secant import Limits, State, Sums, added, initial_state
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._baselines import CENTRES, ODDS, Baseline, Prior
from electmodels.models.fraud._density import UnitResults
from electmodels.models.fraud._kernel import CHUNK, FINE, FINEST, NO_FRAUD, ROUGH, Likelihood
from electmodels.models.fraud._quantities import moved
from electmodels.models.fraud._returns import Selection

if TYPE_CHECKING:
    from electmodels.models.fraud._priors import OwnPriors

DEFAULT_STARTS = 4
METHODS = ("newton", "em")
# The odds of incremental fraud, alpha and theta.
_FIRST_STARTS = ((0.15, 1.5, 0.35), (0.3, 0.5, 0.25), (0.9, 2.5, 0.7), (0.1, 6.0, 0.3))
# In units of log-likelihood.
_ROUGH_TOLERANCE, _TOLERANCE, _ACCEPTED_SHORTFALL = 3e-3, 1e-4, 0.02
_SAME_ODDS = 0.005  # of fraud


class Maximum(NamedTuple):
    """The best point, and what is known there. ``null`` is the best point without fraud."""

    point: np.ndarray
    null: np.ndarray
    results: UnitResults
    likelihood_ratio: float
    sums: Sums
    converged: bool


class Curvature(NamedTuple):
    """The shape of the objective at its maximum, in the ``free`` coordinates."""

    free: np.ndarray
    information: np.ndarray
    vote_gradients: np.ndarray


def _loss(state: State) -> float:
    return np.nan_to_num(state.sums.value, nan=np.inf)


def _has_converged(state: State) -> bool:
    return bool(state.promised < _ACCEPTED_SHORTFALL and np.isfinite(state.sums.value))


def _is_same_end(one: State, other: State) -> bool:
    is_level = abs(_loss(one) - _loss(other)) < _ACCEPTED_SHORTFALL
    return is_level and np.abs(one.position - other.position)[:2].max() < _SAME_ODDS


class Estimator:
    """Maximum likelihood or MAP for units in canonical order. Call its methods in float64."""

    def __init__(
        self,
        baseline: Baseline,
        units: Units,
        *,
        prior: bool,
        own_priors: "OwnPriors | None" = None,
    ) -> None:
        self.baseline, self.units, self.own_priors = baseline, units, own_priors
        count, terms = units.covariates.shape
        self.likelihood = Likelihood(baseline, units)
        self.prior = baseline.prior(terms)
        if not prior:
            self.prior = Prior(self.prior.mean, 0 * self.prior.precision)
        vanishing = np.where(baseline.column("scale", terms) == "odds", 0.3 / count, np.inf)
        bounds = np.array(baseline.bounds(units))
        lower, upper = own_priors.narrowed(bounds) if own_priors else bounds
        self.limits = Limits(lower, upper, baseline.column("move", terms), vanishing)
        self.em_history = np.zeros(0)
        self._groups, self._null_loglik = FINE, 0.0

    @classmethod
    def of(
        cls, baseline: Baseline, selection: Selection, prior: bool, priors: Priors
    ) -> "Estimator":
        baseline, own_priors = selection.adapted(baseline), None
        if priors is not None:
            from electmodels.models.fraud._priors import OwnPriors  # NumPyro is slow to import

            own_priors = OwnPriors.of(
                priors, baseline, selection.names(baseline), selection.spreads
            )
        return cls(baseline, selection.units, prior=prior, own_priors=own_priors)

    def maximum(self, starts: int, probes: int = 0, method: str = "newton") -> Maximum:
        """The best of ``starts`` searches, or the model without fraud if none improves on it.

        Further searches, up to ``probes`` in all, only inform ``other_modes``.
        """
        scout = self._scout()
        null = self._null(scout)
        points = self._starts(null.position, max(starts, probes))
        if method == "em":
            points[:starts] = self._after_em(scout, points[:starts])
        ends = self._rough_ends(scout, points)
        self._searched = scout, ends
        finished = [
            self._climb(self.likelihood, position, FINE, correction=correction)
            for position, correction in self._contenders(ends[:starts], scout)
        ]
        best = min(finished, key=lambda state: state.sums.value)
        if not (best.position[:2].any() and best.sums.value < null.sums.value):
            best = null
        self._null_loglik = self.penalty(null.position).value - null.sums.value
        maximum = self._described(best, null.position)
        # Very narrow baselines need more nodes: the finest rule then disagrees with the search.
        searched = self.penalty(best.position).value - best.sums.value
        if abs(maximum.results.loglik.sum() - searched) > 0.02 + 1e-5 * len(self.units.weight):
            self._groups = FINEST
            best = self._climb(self.likelihood, best.position, FINEST, correction=best.correction)
            maximum = self._described(best, null.position)
        return maximum

    def other_modes(self, point: np.ndarray) -> np.ndarray:
        """For each distinct end of a search, its gaps from ``point`` in share and objective."""
        scout, ends = self._searched
        distinct: list[State] = []
        for end in ends:
            if not any(_is_same_end(end, other) for other in distinct):
                distinct.append(end)
        weight, values = scout.units.weight, []
        for at in [point, *(end.position for end in distinct)]:
            results, _ = scout.evaluate(at, ROUGH)
            share = moved(scout.units, results).sum(axis=0) @ weight / (scout.units.valid @ weight)
            values.append([share, results.loglik @ weight - self.penalty(at).value])
        return np.array(values[1:]) - values[0]

    def rough_maximum(self, starts: int, near: np.ndarray | None = None) -> State:
        """The best point by the rough rule alone. ``near`` replaces the starts."""
        if near is None:
            scout = self._scout()
            ends = self._rough_ends(scout, self._starts(self._null(scout).position, starts))
            near = min(ends, key=_loss).position
        return self._climb(self.likelihood, self.off_zero(near), ROUGH, _ACCEPTED_SHORTFALL)

    def resampled(self, near: np.ndarray, counts: np.ndarray) -> np.ndarray | None:
        """The maximum nearest a point, with each unit counted so often, if the search converges."""
        units = self.units._replace(weight=1.0 * counts).take(counts > 0)
        state = self._climb(Likelihood(self.baseline, units), self.off_zero(near), FINE)
        return state.position if _has_converged(state) else None

    def confirmed(self, maximum: Maximum) -> tuple[Maximum, Curvature]:
        """Judge convergence by the true curvature, and search on from it if that falls short."""
        for attempts_left in (2, 1, 0):
            point, free = maximum.point, self.free(maximum.point)
            groups = self._groups if point[:2].any() else NO_FRAUD
            # Half the nodes give standard errors to a percent.
            _, information, votes = self.likelihood.curvature(point, free, groups // 2)
            gradient = free * maximum.sums.gradient
            information += self.penalty(point).outer
            covariance, _ = invert_information(information, [""] * len(point), free)
            shortfall = gradient @ np.nan_to_num(covariance) @ gradient / 2
            if shortfall < _ACCEPTED_SHORTFALL or not attempts_left:
                break
            correction = (information - maximum.sums.outer) * np.outer(free, free)
            state = self._climb(self.likelihood, point, groups, correction=correction, floor=False)
            maximum = self._described(state, maximum.null)
        converged = maximum.converged and bool(shortfall < _ACCEPTED_SHORTFALL)
        return maximum._replace(converged=converged), Curvature(free, information, votes)

    def undefined(self, point: np.ndarray) -> np.ndarray:
        """The coordinates of dropped components: theta, their risks, and with both gone alpha."""
        undefined = np.zeros(len(point), bool)
        undefined[2:4] = not point[:2].any(), not point[0]
        for coordinate, coefficients, _ in self.baseline.effects(self.units.covariates.shape[1]):
            undefined[coefficients] = coordinate in ODDS and not point[coordinate]
        return undefined

    def free(self, point: np.ndarray) -> np.ndarray:
        return (point > self.limits.lower) & (point < self.limits.upper) & ~self.undefined(point)

    def off_zero(self, point: np.ndarray, units: float = 1) -> np.ndarray:
        """At odds of zero a search loses a component, and its curvature can be astronomical."""
        return np.r_[np.maximum(point[:2], units / self.units.weight.sum()), point[2:]]

    def penalty(self, point: np.ndarray) -> Sums:
        """Minus the log prior, up to a constant, with its gradient and Hessian."""
        default = self.prior.penalty(point)
        return added(default, self.own_priors.penalty(point)) if self.own_priors else default

    def _described(self, state: State, null: np.ndarray) -> Maximum:
        has_fraud = state.position[:2].any()
        results, _ = self.likelihood.evaluate(state.position, FINEST if has_fraud else NO_FRAUD)
        ratio = max(2 * float(results.loglik.sum() - self._null_loglik), 0) if has_fraud else 0.0
        return Maximum(state.position, null, results, ratio, state.sums, _has_converged(state))

    def _rough_ends(self, scout: Likelihood, starts: list[np.ndarray]) -> list[State]:
        def search(start: np.ndarray) -> State:
            return self._climb(scout, start, ROUGH, _ROUGH_TOLERANCE)

        # Small fits come many at a time, and fill the cores or a GPU's batch by themselves.
        return list((map if scout is self.likelihood else in_parallel)(search, starts))

    def _after_em(self, scout: Likelihood, starts: list[np.ndarray]) -> list[np.ndarray]:
        inside = np.clip(starts, *self.limits[:2])
        complete, weight = scout.by_component, scout.units.weight
        runs = [secant_em(complete, weight, start, self.limits, self.penalty) for start in inside]
        self.em_history = max((history for _, history in runs), key=lambda history: history[-1])
        return [end for end, _ in runs]

    def _climb(
        self,
        likelihood: Likelihood,
        start: np.ndarray,
        groups: int,
        tolerance: float = _TOLERANCE,
        correction: np.ndarray | None = None,
        floor: bool = True,
    ) -> State:
        limits = self._without_fraud() if groups == NO_FRAUD else self.limits
        state = initial_state(np.clip(start, limits.lower, limits.upper), correction)
        if (
            floor
        ):  # the quadrature's error grows with the units, and finer steps would only chase it
            tolerance = max(tolerance, min(2e-8 * len(likelihood.units.weight), 5e-3))
        further = self.own_priors.penalty if self.own_priors else None
        return likelihood.maximise(state, limits, self.prior, groups, tolerance, further)

    def _without_fraud(self) -> Limits:
        held = np.r_[0, 0, self.prior.mean[2:4]]
        lower, upper = (np.r_[held, bound[4:]] for bound in self.limits[:2])
        return self.limits._replace(lower=lower, upper=upper)

    def _scout(self) -> Likelihood:
        """The units on which to try the starts: all of them, or a sample that favours odd ones."""
        count, terms = self.units.covariates.shape
        size = CHUNK * (1 + terms // 16)
        if count <= size:
            return self.likelihood
        observed = self.baseline.less_offsets(self.units)
        centred = observed - observed.mean(axis=1, keepdims=True)
        distance = np.sum(centred**2 / (observed.var(axis=1, keepdims=True) + 1e-12), axis=0)
        rarity = np.sum(self.units.covariates**2, axis=1) / max(terms, 1)
        return Likelihood(self.baseline, self.units.sample(2 + distance + rarity, size))

    def _null(self, scout: Likelihood) -> State:
        start, covariates = self.prior.mean.copy(), self.units.covariates
        observed = self.baseline.less_offsets(self.units).T
        if own := covariates.shape[1] - self.baseline.risks:
            covariates, first = covariates[:, :own], self.baseline.size
            effects = np.linalg.solve(covariates.T @ covariates, covariates.T @ observed)
            start[first : first + 2 * own], observed = (
                effects.T.ravel(),
                observed - covariates @ effects,
            )
        low, middle, high = np.quantile(observed, [0.25, 0.5, 0.75], axis=0)
        start[4:8] = *middle, *np.log((high - low) / 1.4 + 0.01)
        null = self._climb(scout, start, NO_FRAUD)
        if scout is self.likelihood:
            return null
        return self._climb(self.likelihood, null.position, NO_FRAUD, correction=null.correction)

    def _starts(self, null: np.ndarray, count: int) -> list[np.ndarray]:
        """Chosen starts, then an even spread. The more fraud, the lower the honest centres lie."""
        spread = np.arange(1, count + 1)[:, None] * np.sqrt([2, 3, 5]) % 1
        lower, upper = np.r_[np.log(0.02), self.limits.lower[2:4]], np.r_[0, self.limits.upper[2:4]]
        starts = []
        for log_odds, *shape in [*np.log(_FIRST_STARTS), *(lower + spread * (upper - lower))][
            :count
        ]:
            start, odds = null.copy(), np.exp(log_odds)
            start[:4] = odds, 0.02 * odds, *shape
            shift = odds / (1 + odds) * np.exp(shape[1]) * 1.5
            start[list(CENTRES)] -= shift * np.exp(null[6:8])
            start[6:8] -= shift / 2
            starts.append(start)
        return starts

    def _contenders(
        self, ends: list[State], scout: Likelihood
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Where to finish from: the best end, and another mode if a sample cannot rank them."""
        best, *others = sorted(ends, key=_loss)
        if scout is self.likelihood:
            return [(best.position, best.correction)]
        noise = 2 * len(self.units.weight) / len(scout.units.weight)
        rivals = [
            end
            for end in others
            if end.sums.value < best.sums.value + noise
            and np.abs((end.position - best.position) / self.limits.move).max() > 0.5
        ]
        # A sample can miss the few units that keep a component alive.
        return [
            self._with_curvature(scout, self.off_zero(at), sums.outer)
            for at, sums, *_ in [best, *rivals[:1]]
        ]

    def _with_curvature(
        self, scout: Likelihood, point: np.ndarray, outer: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sample's own Hessian spares most of the passes over all the units."""
        information = scout.curvature(point, np.ones(len(point), bool), ROUGH)[1]
        return point, information + self.penalty(point).outer - outer
