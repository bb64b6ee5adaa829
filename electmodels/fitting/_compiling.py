"""``jax.jit`` with XLA's quicker CPU options, and with its code kept for later processes.

JAX's own cache is one setting for the whole process, which is the user's to make. It also traces a
function before it looks for its code, and tracing is most of what a small fit would have left.
"""

import functools
import gc
import inspect
import threading
import weakref
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental import serialize_executable

from electmodels.fitting import _code_store as store

_WANTED_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
}
# Those of JAX's settings that change what a function computes.
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_random_seed_offset",
)
_VERSIONS_HELD = 512  # of one function, in memory
_CROWDED = 0.6  # of the memory mappings that Linux allows a process
_held: "weakref.WeakSet[Any]" = weakref.WeakSet()


class _Signature(NamedTuple):
    """All that decides what a call compiles to. ``kinds`` are each leaf's shape and type."""

    static: tuple[tuple[str, Hashable], ...]
    structure: Any
    kinds: tuple[tuple[tuple[int, ...], Any, bool], ...]
    device: Any
    settings: tuple[Hashable, ...]


def tuned_jit(function: Callable[..., Any], static_argnames: Sequence[str] = ()) -> Any:
    """Under another JAX transformation it is a plain ``jax.jit``."""
    plain = jax.jit(function, static_argnames=static_argnames)
    parameters, lock = inspect.signature(function), threading.RLock()

    @functools.lru_cache(_VERSIONS_HELD)
    def version(signature: _Signature) -> tuple[Any, Any] | None:
        make_room()
        with suppress(Exception):  # the plain call then works, or fails in JAX's own words
            return _compiled(function, parameters, signature)
        return None

    _held.add(version)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        given = parameters.bind(*args, **kwargs).arguments
        static = tuple((name, given.pop(name)) for name in static_argnames if name in given)
        leaves, structure = jax.tree.flatten(given)
        device = _chosen_device()
        if is_traced(leaves) or _setting("jax_disable_jit") or _lie_elsewhere(leaves, device):
            return plain(*args, **kwargs)
        store.capacity()  # a bad value is the user's to hear of
        settings = tuple(map(_setting, _SETTINGS))
        kinds = tuple((k.shape, k.dtype, k.weak_type) for k in map(jax.typeof, leaves))
        with lock:
            found = version(_Signature(static, structure, kinds, device, settings))
        if found is None:
            return plain(*args, **kwargs)
        return jax.tree.unflatten(found[1], found[0](*leaves))

    return call


def static(*names: str) -> Callable[[Callable[..., Any]], Any]:
    """``tuned_jit`` as a decorator, with these arguments known when it compiles."""
    return functools.partial(tuned_jit, static_argnames=names)


def make_room(most: float = _CROWDED) -> None:
    """Let go of compiled code, if the process uses more than this share of its memory mappings.

    A function takes up to hundreds of them, and XLA aborts the process when there are none left.
    """
    with suppress(OSError):
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        if Path("/proc/self/maps").read_bytes().count(b"\n") > most * limit:
            for versions in list(_held):
                versions.cache_clear()
            jax.clear_caches()
            gc.collect()


def is_traced(values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def _compiled(
    function: Callable[..., Any], parameters: inspect.Signature, signature: _Signature
) -> tuple[Any, Any]:
    """A function from the arguments' leaves to the result's, and the result's structure."""
    device, folder = signature.device, store.folder()
    setting = device.id, device.device_kind, device.client.platform_version, signature.settings
    call = function.__module__, function.__qualname__, signature[:2], repr(signature.kinds)
    is_ours = function.__module__.startswith("electmodels.") and "<" not in function.__qualname__
    shortcut = store.name_of_call(call, setting) if folder and is_ours else None
    if folder and shortcut and (known := store.read(folder / shortcut)):
        name, structure = known
        if code := _loaded(folder / name, device):
            return code, structure

    structures = []

    def flat(*leaves: jax.Array) -> list[jax.Array]:
        given = jax.tree.unflatten(signature.structure, leaves) | dict(signature.static)
        bound = inspect.BoundArguments(parameters, given)
        results, structure = jax.tree.flatten(function(*bound.args, **bound.kwargs))
        structures.append(structure)
        return results

    flat.__name__ = function.__name__
    shapes = [jax.ShapeDtypeStruct(s, dtype, weak_type=weak) for s, dtype, weak in signature.kinds]
    lowered = jax.jit(flat, keep_unused=True).lower(*shapes)
    text = lowered.as_text() if folder else ""
    if folder is None or "callback" in text:  # which points into this process
        return lowered.compile(_cpu_options()), structures[0]
    name = store.name_of_text(text + repr(lowered.out_info), (*setting, signature.kinds))
    if not (code := _loaded(folder / name, device)):
        code = lowered.compile(_cpu_options())
        with suppress(Exception):
            store.write(folder / name, serialize_executable.serialize(code))
    if shortcut:
        store.write(folder / shortcut, (name, structures[0]))
    return code, structures[0]


def _loaded(path: Path, device: Any) -> Any:
    with suppress(Exception):
        if entry := store.read(path):
            _prepare_linear_algebra(device)
            code, inputs, outputs = entry
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, device.client, [device]
            )
    return None


@functools.cache
def _prepare_linear_algebra(device: Any) -> None:
    """JAX links LAPACK when it first lowers a call to it. Stored code would crash before that."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), jnp.float32))


def _setting(name: str) -> Any:
    return getattr(jax.config, name, None)


def _chosen_device() -> Any:
    chosen = _setting("jax_default_device")
    return chosen if hasattr(chosen, "id") else jax.local_devices(backend=chosen)[0]


def _lie_elsewhere(leaves: list[Any], device: Any) -> bool:
    return any(isinstance(leaf, jax.Array) and leaf.devices() != {device} for leaf in leaves)


@functools.cache
def _cpu_options() -> dict[str, Any]:
    """Those that this version of XLA still has."""
    accepted = {}
    for name, value in _WANTED_OPTIONS.items():
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: 0).lower().compile({name: value})
            accepted[name] = value
    return accepted
