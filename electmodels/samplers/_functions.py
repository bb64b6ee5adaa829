"""A user's log density or NumPyro program as a ``Target``."""

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal, jaxprs_in_params

from electmodels._errors import InputError
from electmodels._types import Tree
from electmodels.samplers._target import Target

_NOT_JAX = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


@dataclass(frozen=True)
class Layout:
    """How a pytree position lies in a flat vector."""

    tree: Any
    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, position: Tree) -> tuple["Layout", np.ndarray]:
        """The layout, and the position as a vector. A plain list of numbers is one array."""
        leaves, tree = jax.tree.flatten_with_path(position, is_leaf=_is_numbers)
        try:
            arrays = [np.asarray(leaf, float) for _, leaf in leaves]
        except (TypeError, ValueError):
            arrays = []
        flat = np.concatenate([np.zeros(0), *(array.ravel() for array in arrays)])
        if not flat.size or not np.isfinite(flat).all():
            raise InputError(
                "initial_position must be an array of finite numbers, or a pytree of such arrays, "
                f"not {position!r:.80}."
            )
        paths = [jax.tree_util.keystr(path, simple=True, separator=".") for path, _ in leaves]
        names = tuple(path or "position" for path in paths)
        return cls(tree, names, tuple(array.shape for array in arrays)), flat

    def split(self, flat: Any) -> list[Any]:
        """The leaves, keeping any leading axes."""
        ends = np.cumsum([0, *(math.prod(shape) for shape in self.shapes)])
        return [
            flat[..., first:last].reshape((*flat.shape[:-1], *shape))
            for first, last, shape in zip(ends, ends[1:], self.shapes, strict=False)
        ]

    def unflatten(self, flat: Any) -> Any:
        return jax.tree.unflatten(self.tree, self.split(flat))


def _is_numbers(node: Any) -> bool:
    is_sequence = type(node) in (list, tuple)
    return is_sequence and all(np.isscalar(item) or _is_numbers(item) for item in node)


@dataclass(frozen=True)
class _Fingerprinted:
    """``log_parts`` that equals another only if the two compute the same thing today.

    A function may read variables that have changed since it was last compiled.
    """

    parts: Callable[[jax.Array], tuple[jax.Array, jax.Array]] = field(compare=False)
    sources: tuple[int, ...]
    fingerprint: bytes

    def __call__(self, position: jax.Array, data: Tree) -> tuple[jax.Array, jax.Array]:
        return self.parts(position)


def _fingerprinted(parts: Callable[[jax.Array], Any], size: int, *sources: Any) -> _Fingerprinted:
    traced = jax.make_jaxpr(parts)(np.zeros(size))
    digest = hashlib.sha256(str(traced).encode())
    for constant in (*traced.consts, *_literals(traced.jaxpr)):
        is_key = jax.dtypes.issubdtype(jnp.result_type(constant), jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    # The trace does not show a callback's or a custom derivative's code, but the sources do.
    return _Fingerprinted(parts, tuple(map(id, sources)), digest.digest())


def _literals(jaxpr: Any) -> Iterator[Any]:
    """The numbers inside a traced function, which its text abbreviates or leaves out."""
    for equation in jaxpr.eqns:
        yield from (item.val for item in equation.invars if isinstance(item, Literal))
        for parameter in equation.params.values():
            yield from getattr(parameter, "consts", ())
        for inner in jaxprs_in_params(equation.params):
            yield from _literals(inner)


def function_target(
    logdensity_fn: Callable[[Any], Any], logprior_fn: Callable[[Any], Any] | None, position: Tree
) -> tuple[Target, Layout]:
    layout, start = Layout.of(position)
    likelihood = _on_vectors(logdensity_fn, "logdensity_fn", layout, start)
    prior = None if logprior_fn is None else _on_vectors(logprior_fn, "logprior_fn", layout, start)

    def parts(at: jax.Array) -> tuple[jax.Array, jax.Array]:
        return prior(at) if prior else jnp.zeros(()), likelihood(at)

    log_parts = _fingerprinted(parts, start.size, logdensity_fn, logprior_fn)
    return Target(log_parts, None, start), layout


def _on_vectors(
    function: Callable[[Any], Any], name: str, layout: Layout, start: np.ndarray
) -> Callable[[jax.Array], jax.Array]:
    """The function of a flat vector, called back in Python if JAX cannot trace it."""
    if not callable(function):
        raise InputError(f"{name} must be a function of the position, not {function!r:.60}.")

    def checked(value: Any, arrays: Any) -> Any:
        if value is None or isinstance(value, tuple | list | dict) or np.size(value) != 1:
            raise InputError(f"{name} must return one number, not {value!r:.60}.")
        return arrays.asarray(value, float).reshape(())

    def traced(at: jax.Array) -> jax.Array:
        return checked(function(layout.unflatten(at)), jnp)

    def in_python(words: np.ndarray) -> np.ndarray:
        points = np.array(words).view(float).reshape(-1, start.size)
        with np.errstate(all="ignore"):
            values = np.array([checked(function(layout.unflatten(at)), np) for at in points])
        return values.view(np.uint32).reshape(*words.shape[:-2], 2)

    @jax.custom_jvp
    def called_back(at: jax.Array) -> jax.Array:
        # Callbacks run on threads where float64 may be off, so the numbers travel as bits.
        words = jax.lax.bitcast_convert_type(at, jnp.uint32)
        shape = jax.ShapeDtypeStruct((2,), jnp.uint32)
        answer = jax.pure_callback(in_python, shape, words, vmap_method="expand_dims")
        return jax.lax.bitcast_convert_type(answer, jnp.float64)

    @called_back.defjvp
    def no_derivative(primals: Tree, tangents: Tree) -> Any:
        raise NotImplementedError(
            "Bits have a derivative of zero, which would pass for a real one."
        )

    try:
        jax.eval_shape(traced, start)
    except _NOT_JAX:
        in_python(start[:, None].view(np.uint32))  # so that its own errors arrive as they are
        return called_back
    return traced


def program_target(
    program: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any], seed: int
) -> tuple[Target, Callable[[np.ndarray], dict[str, np.ndarray]], list[str]]:
    """The unconstrained target, the way from its draws to the sites, and the improper sites."""
    from electmodels.samplers._programs import ProgramDensity

    if not callable(program):
        raise InputError(f"program must be a NumPyro model function, not {program!r:.60}.")
    density = ProgramDensity.of(lambda _: program(*args, **kwargs), None)
    if not density.size:
        raise InputError("The program has no latent site to sample.")
    starts = np.random.default_rng(seed).uniform(-2, 2, (32, density.size))
    log_parts = _fingerprinted(lambda at: density(at, None), density.size, program)
    target = Target(log_parts, None, starts)
    return target, lambda draws: density.constrain_draws(draws, None), density.improper_sites(None)
