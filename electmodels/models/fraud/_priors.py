"""A user's priors, on the scale of a fit's parameters or on that of the program's sites."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from electmodels._errors import InputError
from electmodels._types import A
from electmodels.engine._priors import range_of, resolved
from electmodels.fitting._compiling import tuned_jit
from electmodels.fitting._secant import Sums
from electmodels.models.fraud._baselines import ODDS, Baseline

_INSIDE = 1e-10  # a density can be zero or infinite at the very end of its range


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class OwnPriors:
    """Priors in place of the baseline's. Called on a point, it gives the change in log density.

    Attributes:
        places: For each prior, its coordinates, and whether it is on the parameters' own scale.
    """

    baseline: Baseline = field(metadata={"static": True})
    places: tuple[tuple[tuple[int, ...], bool], ...] = field(metadata={"static": True})
    names: tuple[str, ...] = field(metadata={"static": True})
    distributions: list[dist.Distribution]
    spreads: np.ndarray

    @classmethod
    def of(
        cls, priors: Mapping[str, Any], baseline: Baseline, names: list[str], spreads: np.ndarray
    ) -> "OwnPriors":
        shapes: dict[str, tuple[int, ...]] = {c.site: () for c in baseline.coordinates}
        if len(spreads):
            shapes["standardised_effects"] = (2 * len(spreads),)
        found, places, taken = resolved(priors, shapes, names), [], set[int]()
        for site, entry in ((prior.site, prior.entry) for prior in found):
            first = list(shapes).index(site)
            entries = range(np.prod(shapes[site], dtype=int)) if entry is None else [entry]
            numbers = tuple(first + each for each in entries)
            if twice := taken.intersection(numbers):
                raise InputError(f"priors gives {names[min(twice)]!r} two priors. Keep one.")
            taken.update(numbers)
            places.append((numbers, entry is not None))
        distributions = [prior.distribution for prior in found]
        return cls(baseline, tuple(places), tuple(names), distributions, spreads)

    def __call__(self, point: jax.Array) -> jax.Array:
        natural, own = self._natural(point), self.baseline.prior(len(self.spreads))
        change = jnp.zeros(())
        for (numbers, is_natural), prior in zip(self.places, self.distributions, strict=True):
            at, (low, high) = np.array(numbers), range_of(prior.support)
            value = (natural if is_natural else point)[at]
            value += jax.lax.stop_gradient(jnp.clip(value, low + _INSIDE, high - _INSIDE) - value)
            change += prior.log_prob(value).sum()
            change += own.precision[at] @ (point[at] - own.mean[at]) ** 2 / 2
        # Not a product of slopes, since each of the two probabilities depends on both odds.
        at = np.array([numbers[0] for numbers, is_natural in self.places if is_natural], int)
        return change + jnp.linalg.slogdet(jax.jacfwd(self._natural)(point)[np.ix_(at, at)])[1]

    def penalty(self, point: np.ndarray) -> Sums:
        """Minus that change, with its gradient and Hessian."""
        return jax.device_get(_penalty(self, point))

    def narrowed(self, bounds: np.ndarray) -> np.ndarray:
        """The coordinates' lower and upper bounds, less what these priors rule out."""
        bounds = bounds.copy()
        for (numbers, is_natural), prior in zip(self.places, self.distributions, strict=True):
            at, (low, high) = list(numbers), range_of(prior.support)
            name = self.names[at[0]]
            if is_natural and at[0] in ODDS:
                if low > 0 or high < 1:
                    raise InputError(
                        f"The prior of {name!r} must allow all of 0 to 1, as a Beta does. To set "
                        f"limits, give one to {self.baseline.coordinates[at[0]].site!r}."
                    )
                continue
            ends = self._natural(bounds.T).T if is_natural else bounds
            allowed = np.sort(ends[:, at], axis=0)
            kept = np.array([np.maximum(allowed[0], low), np.minimum(allowed[1], high)])
            if (kept[0] >= kept[1]).any():
                raise InputError(
                    f"The prior of {name!r} lies outside the range that the model allows, "
                    f"{allowed.min():.3g} to {allowed.max():.3g}."
                )
            if (kept != allowed).any():
                ends[:, at] = kept
                points = (
                    [self.baseline.point(e, self.spreads) for e in ends] if is_natural else ends
                )
                bounds[:, at] = np.sort(np.array(points)[:, at], axis=0)
        return bounds

    def _natural(self, point: A) -> A:
        return self.baseline.natural(point, self.spreads)


@tuned_jit
def _penalty(priors: OwnPriors, point: jax.Array) -> Sums:
    value, gradient = jax.value_and_grad(priors)(point)
    return Sums(-value, -gradient, -jax.hessian(priors)(point))
