"""A NumPyro program as a density over a flat, unconstrained vector."""

import functools
import math
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import ImproperUniform, biject_to
from numpyro.infer.util import compute_log_probs

from electmodels._errors import InputError
from electmodels._types import Tree


@dataclass(frozen=True)
class ProgramDensity:
    """The ``log_parts`` of a ``Target`` for ``program(data)``.

    It compares by value, so a second model of the same shape reuses the compiled code.

    Attributes:
        sites: Each latent site's name and unconstrained shape, in the vector's order.
    """

    program: Callable[[Any], Any]
    sites: tuple[tuple[str, tuple[int, ...]], ...]

    @classmethod
    def of(cls, program: Callable[[Any], Any], data: Tree) -> "ProgramDensity":
        sites: dict[str, tuple[int, ...]] = {}

        def origin(site: dict[str, Any]) -> jax.Array | None:
            if not _is_latent(site):
                return None
            if site["fn"].support.is_discrete:
                raise InputError(f"The latent site {site['name']!r} is discrete. Sum it out.")
            transform = biject_to(site["fn"].support)
            shape = site["fn"].shape(site["kwargs"].get("sample_shape", ()))
            return transform(jnp.zeros(transform.inverse_shape(shape)))

        def record(data: Tree) -> None:
            # Only the finished trace shows all the steps of a site that is inside a scan.
            run = handlers.substitute(handlers.seed(program, 0), substitute_fn=origin)
            for name, site in handlers.trace(run).get_trace(data).items():
                if _is_latent(site):
                    transform = biject_to(site["fn"].support)
                    sites[name] = tuple(transform.inverse_shape(jnp.shape(site["value"])))

        jax.eval_shape(record, data)
        return cls(program, tuple(sites.items()))

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for _, shape in self.sites)

    def __call__(self, position: jax.Array, data: Tree) -> tuple[jax.Array, jax.Array]:
        free = self._split(position)
        log_probs, trace = compute_log_probs(self._at(free), (data,), {}, {})
        log_prior = zero = jnp.zeros((), position.dtype)
        for name, values in free.items():
            transform = biject_to(trace[name]["fn"].support)
            jacobian = transform.log_abs_det_jacobian(values, trace[name]["value"])
            log_prior += log_probs[name] + jnp.sum(jacobian)
        observed = [name for name in log_probs if trace[name]["is_observed"]]
        return log_prior, sum((log_probs[name] for name in observed), zero)

    def constrain(self, position: jax.Array, data: Tree) -> dict[str, jax.Array]:
        """The latent and deterministic sites at one position."""
        trace = handlers.trace(self._at(self._split(position))).get_trace(data)
        return {
            name: site["value"]
            for name, site in trace.items()
            if _is_latent(site) or site["type"] == "deterministic"
        }

    def constrain_draws(self, positions: np.ndarray, data: Tree) -> dict[str, np.ndarray]:
        """``constrain`` over (chain, draw, dimension), in the program's order of sites."""
        values = _constrain_all(self, positions.reshape(-1, self.size), data)
        return {
            name: np.asarray(value).reshape(*positions.shape[:2], *value.shape[1:])
            for name, value in values.items()
        }

    def improper_sites(self, data: Tree) -> list[str]:
        """The latent sites whose prior is flat without end, or masked out."""
        names: list[str] = []

        def record(position: jax.Array) -> None:
            trace = handlers.trace(self._at(self._split(position))).get_trace(data)
            names.extend(name for name, _ in self.sites if _is_improper(trace[name]["fn"]))

        jax.eval_shape(record, jnp.zeros(self.size))
        return names

    def _split(self, position: jax.Array) -> dict[str, jax.Array]:
        ends = np.cumsum([math.prod(shape) for _, shape in self.sites])[:-1]
        pieces = zip(self.sites, jnp.split(position, ends), strict=True)
        return {name: piece.reshape(shape) for (name, shape), piece in pieces}

    def _at(self, free: Mapping[str, jax.Array]) -> Callable[[Any], Any]:
        """The program with its latent sites set. Inside a scan, NumPyro picks the step's own."""

        def value_of(site: dict[str, Any]) -> jax.Array | None:
            return biject_to(site["fn"].support)(free[site["name"]]) if _is_latent(site) else None

        return handlers.substitute(self.program, substitute_fn=value_of)


def _is_latent(site: Mapping[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def _is_improper(prior: Any) -> bool:
    if isinstance(prior, ImproperUniform) or getattr(prior, "_mask", None) is False:
        return True
    return hasattr(prior, "base_dist") and _is_improper(prior.base_dist)


@functools.partial(jax.jit, static_argnums=0)
def _constrain_all(density: ProgramDensity, positions: jax.Array, data: Tree) -> Any:
    # A plain dict would come back sorted.
    return jax.lax.map(lambda at: OrderedDict(density.constrain(at, data)), positions)
