"""``jax.jit`` with those of XLA's CPU options that compile and run quicker."""

import functools
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import jax

_WANTED_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
}


def tuned_jit(function: Callable[..., Any], static_argnames: Sequence[str] = ()) -> Any:
    """The options are allowed only on an outermost jit, so a traced call goes without them."""
    plain = jax.jit(function, static_argnames=static_argnames)

    @functools.cache
    def tuned() -> Any:
        return jax.jit(function, static_argnames=static_argnames, compiler_options=_cpu_options())

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        return (plain if is_traced((args, kwargs)) else tuned())(*args, **kwargs)

    return call


def is_traced(values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


@functools.cache
def _cpu_options() -> dict[str, Any]:
    """Those that this version of XLA still has."""
    accepted = {}
    for name, value in _WANTED_OPTIONS.items():
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: 0).lower().compile({name: value})
            accepted[name] = value
    return accepted
