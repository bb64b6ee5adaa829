"""How computations run: in float64, on every core, with progress shown."""

import functools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import jax
from tqdm import tqdm

from electmodels._blas import one_blas_thread
from electmodels._errors import InputError, check_count

P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")

DEVICES = ("cpu", "gpu")


def float64(function: Callable[P, R]) -> Callable[P, R]:
    """Compute in double precision, with the cores left to XLA, and then restore the settings."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.enable_x64(True), one_blas_thread():
            return function(*args, **kwargs)

    return wrapper


def key_from(seed: int) -> jax.Array:
    check_count("seed", seed, least=0)
    return jax.random.key(seed)


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def local_devices() -> list[Any]:
    """This machine's devices, on the platform that the caller has chosen."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=getattr(chosen, "platform", chosen))


@contextmanager
def on_device(platform: str | None) -> Iterator[None]:
    if platform is None:
        yield
        return
    try:
        device = jax.local_devices(backend=platform)[0]
    except RuntimeError:
        raise InputError(
            f"JAX finds no {platform.upper()} on this machine. For an NVIDIA GPU, install "
            "electmodels[cuda]; otherwise leave the device unset."
        ) from None
    with jax.default_device(device):
        yield


def inheriting_device(function: Callable[P, R]) -> Callable[P, R]:
    """Let another thread compute on the device that this one has chosen."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]

    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.default_device(chosen):
            return function(*args, **kwargs)

    return wrapper


def in_parallel(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """``map`` over threads, in float64, dealing the items round the local devices.

    A compiled loop keeps one core busy and releases the GIL, so threads use the other cores with
    no process-wide XLA flag. Results arrive in order, as NumPy arrays.
    """
    devices = local_devices()
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]

    def call(position: int) -> R:
        device = devices[position % len(devices)] if len(devices) > 1 else chosen
        with jax.enable_x64(True), jax.default_device(device):
            return jax.device_get(function(items[position]))

    if len(items) == 1:
        yield call(0)
        return
    on_cpu = devices[0].platform == "cpu"
    pool = ThreadPoolExecutor(core_count() if on_cpu else len(devices))
    try:
        yield from pool.map(call, range(len(items)))
    finally:
        pool.shutdown(cancel_futures=True)


def progress_bar(total: int, description: str, progress: bool | None) -> Any:
    """A tqdm bar. With ``progress=None`` it shows only where a person is watching."""
    if sys.stderr is None or sys.stderr.closed:  # as under pythonw
        progress = False
    elif progress is None:
        watched = sys.stderr.isatty() or "ipykernel" in sys.modules
        progress = watched and os.environ.get("ELECTMODELS_PROGRESS") != "0"
    return tqdm(total=total, desc=description, disable=not progress, leave=False)


def in_parallel_shown(
    function: Callable[[T], R], items: Sequence[T], description: str, progress: bool | None
) -> list[R]:
    """``in_parallel``, with a progress bar."""
    results = []
    with progress_bar(len(items), description, progress) as bar:
        for result in in_parallel(function, items):
            results.append(result)
            bar.update()
    return results
