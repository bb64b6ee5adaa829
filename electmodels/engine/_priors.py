"""A user's priors, in place of a program's own for whole sites or for single entries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from electmodels._errors import InputError, unknown
from electmodels._types import Scalar


@dataclass(frozen=True, eq=False)
class Prior:
    """For the ``entry`` of a flattened site, or with None for all of it."""

    site: str
    entry: int | None
    distribution: dist.Distribution

    @property
    def narrows(self) -> bool:
        """Whether it keeps the parameter from part of the real line."""
        return not is_real(self.distribution.support)


def _entrywise(support: constraints.Constraint) -> constraints.Constraint:
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    return support


def is_real(support: constraints.Constraint) -> bool:
    return isinstance(_entrywise(support), type(constraints.real))


def range_of(support: constraints.Constraint) -> tuple[Scalar, Scalar]:
    """The ends of each entry's range. Those of a matrix or an ordered vector are left open."""
    support = _entrywise(support)
    if isinstance(support, type(constraints.simplex)):
        return 0.0, 1.0
    return getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)


def resolved(
    priors: Mapping[str, Any], sites: Mapping[str, tuple[int, ...]], names: Sequence[str]
) -> tuple[Prior, ...]:
    """``names`` are those of the entries of the ``sites``, whose shapes are given, in order."""
    if not isinstance(priors, Mapping):
        raise InputError(f"priors must be a dict of NumPyro distributions, not {priors!r:.60}.")
    entries = [
        (site, entry) for site, shape in sites.items() for entry in range(np.prod(shape, dtype=int))
    ]
    places: dict[str, tuple[str, int | None]] = dict(zip(names, entries, strict=True))
    places |= {site: (site, None) for site in sites}
    found = []
    for name, prior in priors.items():
        if name not in places:
            raise unknown("parameter or site in priors:", name, places)
        if not isinstance(prior, dist.Distribution) or prior.support.is_discrete:
            raise InputError(
                f"The prior of {name!r} must be a continuous NumPyro distribution, such as "
                f"dist.Normal(0, 1), not {prior!r:.60}."
            )
        site, entry = places[name]
        shape = sites[site] if entry is None else ()
        own = prior.shape()
        if len(own) > len(shape) or any(
            a not in (1, b) for a, b in zip(own[::-1], shape[::-1], strict=False)
        ):
            raise InputError(f"The prior of {name!r} has shape {own}, but the site has {shape}.")
        found.append(Prior(site, entry, prior))
    return tuple(found)


def log_prior(
    site: str, own: dist.Distribution, value: jax.Array, priors: list[Prior]
) -> jax.Array:
    """The log density of a site's value, up to a constant, where some ``priors`` apply to it."""
    own = next((prior.distribution for prior in priors if prior.entry is None), own)
    entries = {prior.entry: prior.distribution for prior in priors if prior.entry is not None}
    if not entries:
        return jnp.sum(own.log_prob(value))
    kept = ~np.isin(np.arange(value.size), list(entries)).reshape(value.shape)
    while isinstance(own, dist.Independent | dist.ExpandedDistribution):
        own = own.base_dist
    if isinstance(own, dist.MultivariateNormal):  # the other entries keep their joint margin
        both = kept[..., None] & kept[..., None, :]
        covariance = jnp.where(both, own.covariance_matrix, jnp.eye(value.shape[-1]))
        rest = dist.MultivariateNormal(own.loc, covariance).log_prob(
            jnp.where(kept, value, own.loc)
        )
    elif own.event_shape:
        raise InputError(f"The entries of {site!r} have one joint prior. Replace it as a whole.")
    else:
        rest = jnp.where(kept, own.log_prob(value), 0)
    return jnp.sum(rest) + sum(prior.log_prob(value.ravel()[at]) for at, prior in entries.items())
