"""Many small fits with few compilations: padding to buckets, and mapping in chunks."""

import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from electmodels._errors import InputError
from electmodels._runtime import in_parallel, local_devices, progress_bar
from electmodels._types import Array, Tree
from electmodels.fitting._compiling import static

_MEMORY_VARIABLE = "ELECTMODELS_MEMORY_MB"


def bucket_size(rows: int, smallest: int = 64) -> int:
    """The padded size for ``rows`` rows: a power of two, or from 1,024 on, also 1.5 times one."""
    size = max(smallest, 1 << (max(rows, 1) - 1).bit_length())
    return size * 3 // 4 if size > 1024 and size * 3 // 4 >= max(rows, smallest) else size


def pad_rows(array: Array, size: int, fill: Any = None) -> np.ndarray:
    """Lengthen the first axis with ``fill``, or with copies of the last row, which stay finite."""
    widths = [(0, size - len(array))] + [(0, 0)] * (array.ndim - 1)
    if fill is None:
        return np.pad(array, widths, mode="edge")
    return np.pad(array, widths, constant_values=fill)


def memory_budget() -> int:
    """The bytes that one chunk of a batch may use."""
    megabytes = os.environ.get(_MEMORY_VARIABLE, "512")
    if not megabytes.isdigit() or int(megabytes) == 0:
        raise InputError(f"{_MEMORY_VARIABLE} must be a positive whole number, not {megabytes!r}.")
    return int(megabytes) * 2**20


@static("function")
def _vectorised(function: Callable[[Any, Any], Any], items: Tree, shared: Tree) -> Any:
    return jax.vmap(function, in_axes=(0, None))(items, shared)


def map_in_chunks(
    function: Callable[[Any, Any], Any],
    items: Tree,
    shared: Tree = None,
    *,
    bytes_per_item: int,
    cpu_chunk: int = 8,
    description: str = "fits",
    progress: bool | None = False,
) -> Any:
    """``function(item, shared)`` for each row of the pytree ``items``, stacked as NumPy arrays.

    Chunks are vectorised, fit the memory budget, and are dealt over the cores or devices. All
    have one size, so there is one compilation, and on a CPU an item's result does not depend on
    the others. ``function`` must be hashable and long-lived: a module-level function, or a frozen
    dataclass.

    A vectorised loop runs until its slowest item ends, which a GPU can afford and a CPU cannot:
    ``cpu_chunk`` caps the chunk there.
    """
    items = jax.tree.map(_on_host, items)
    count = len(jax.tree.leaves(items)[0])
    devices = local_devices()
    if devices[0].platform == "cpu":
        wanted = cpu_chunk
    else:
        wanted = bucket_size(-(-count // len(devices)), smallest=1)
    size = max(1, min(wanted, memory_budget() // bytes_per_item))

    def run(first: int) -> Any:
        rows = np.minimum(np.arange(first, first + size), count - 1)
        chunk = jax.tree.map(lambda leaf: leaf[rows], items)
        return _vectorised(function, chunk, shared)

    chunks: list[Any] = []
    with progress_bar(count, description, progress) as bar:
        for chunk in in_parallel(run, range(0, count, size)):
            bar.update(min(size, count - size * len(chunks)))
            chunks.append(chunk)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *chunks)


def _on_host(leaf: Any) -> Any:
    is_key = isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
    return leaf if is_key else np.asarray(leaf)
