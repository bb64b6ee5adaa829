"""Guesses at modes, read from the way a density is written.

A narrow component of a mixture changes the density by less than rounding error almost everywhere,
so no search of the density's values can find it. The traced function still computes that
component's own log density, as the argument of a maximum or an exponential, and it can be climbed.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from scipy.linalg import block_diag

from electmodels._types import Tree
from electmodels.samplers._ascent import climb
from electmodels.samplers._target import LogParts, Target
from electmodels.samplers._terrain import Terrain

_HIDING = ("exp", "max", "reduce_max")
_CALLS = ("jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint")
_LEAST_EFFORT = 0.02  # a costlier density is a likelihood, whose terms are data and not modes
_MOST_TERMS = 1024


class Terms:
    """The terms inside a target's log density, each as a function of the position."""

    def __init__(self, terrain: Terrain) -> None:
        target = terrain.target
        self.count, self.most = 0, max(128, int(_MOST_TERMS * terrain.effort))
        if terrain.derivatives and terrain.effort > _LEAST_EFFORT:
            term = _NumberedTerm(target.log_parts)
            numbered = Target(term, target.data, np.zeros(terrain.size + 1))
            # These are only guesses, so a function that cannot be taken apart just goes without.
            with contextlib.suppress(ValueError, TypeError, NotImplementedError, KeyError):
                if count := jax.eval_shape(term.all, np.zeros(terrain.size), target.data).size:
                    self.terrain = Terrain(numbered)
                    self.count = count if self.terrain.derivatives else 0

    def summits(self, start: np.ndarray, root: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Where climbs from ``start`` end, one for each term, or for a sample of many terms."""
        numbers = rng.permutation(self.count)[: self.most]
        starts = np.column_stack([np.tile(start, (len(numbers), 1)), numbers])
        if len(starts):
            starts, _ = climb(self.terrain, starts, block_diag(root, 0.0), 1.0)
        return starts[:, :-1]


@dataclass(frozen=True)
class _NumberedTerm:
    """``log_parts`` for one term. Its number is the position's last entry, which has no slope."""

    log_parts: LogParts

    def __call__(self, numbered: jax.Array, data: Tree) -> tuple[jax.Array, jax.Array]:
        return jnp.zeros(()), self.all(numbered[:-1], data)[numbered[-1].astype(int)]

    def all(self, position: jax.Array, data: Tree) -> jax.Array:
        traced = jax.make_jaxpr(self.log_parts)(position, data)
        terms = [jnp.zeros(0)]
        _collect(traced, [position, *jax.tree.leaves(data)], terms)
        return jnp.concatenate(terms)


def _collect(traced: Any, arguments: Sequence[Any], terms: list[jax.Array]) -> list[Any]:
    """Evaluate a traced function, and append the terms that it meets outside loops and branches."""
    jaxpr = getattr(traced, "jaxpr", traced)
    given = (*getattr(traced, "consts", ()), *arguments)
    values = dict(zip((*jaxpr.constvars, *jaxpr.invars), given, strict=True))

    def read(variables: Sequence[Any]) -> list[Any]:
        return [item.val if isinstance(item, Literal) else values[item] for item in variables]

    for equation in jaxpr.eqns:
        primitive, inputs, options = equation.primitive, read(equation.invars), equation.params
        if primitive.name in _HIDING:
            varying = read([item for item in equation.invars if not isinstance(item, Literal)])
            terms += [jnp.ravel(term) for term in varying if jnp.result_type(term).kind == "f"]
        if primitive.name in _CALLS:
            outputs = _collect(options.get("call_jaxpr") or options["jaxpr"], inputs, terms)
        else:
            outputs = primitive.bind(*inputs, **options)
            outputs = outputs if primitive.multiple_results else [outputs]
        values.update(zip(equation.outvars, outputs, strict=True))
    return read(jaxpr.outvars)
