"""A program's arguments, split into the arrays that compiled code takes and the rest."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import pandas as pd

from electmodels._errors import InputError
from electmodels._types import Array, Tree
from electmodels.data._values import as_numbers


@dataclass(frozen=True, eq=False)
class _Held:
    """A value that cannot be hashed, known by its identity."""

    value: Any


@dataclass(frozen=True)
class Call:
    """``call(arrays)`` runs the function. Equal calls share compiled code.

    Attributes:
        constants: Every leaf of the arguments, with None in the place of an array.
    """

    function: Callable[..., Any]
    structure: Any
    constants: tuple[Hashable, ...]
    kinds: tuple[type, ...] = field(default=())  # 1 and 1.0 are equal, but trace differently

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        args: Sequence[Any],
        kwargs: Mapping[str, Any],
        *,
        traced: bool = True,
    ) -> tuple["Call", list[Array]]:
        """Without ``traced``, the arrays are constants too, for a function that needs NumPy's."""
        leaves, structure = jax.tree.flatten((tuple(args), dict(kwargs)))
        moves = [traced and _is_array(leaf) for leaf in leaves]
        constants = tuple(
            None if moved else leaf if _is_hashable(leaf) else _Held(leaf)
            for leaf, moved in zip(leaves, moves, strict=True)
        )
        arrays = [leaf for leaf, moved in zip(leaves, moves, strict=True) if moved]
        held = function if _is_hashable(function) else (lambda *a, **k: function(*a, **k))
        return cls(held, structure, constants, tuple(map(type, constants))), arrays

    def __call__(self, arrays: Sequence[Array]) -> Any:
        remaining = iter(arrays)
        leaves = [
            next(remaining) if leaf is None else leaf.value if isinstance(leaf, _Held) else leaf
            for leaf in self.constants
        ]
        args, kwargs = jax.tree.unflatten(self.structure, leaves)
        return self.function(*args, **kwargs)


def widened(arguments: Tree, tables: bool) -> Tree:
    """Numbers as arrays of 64 bits, so that no arithmetic of the program overflows or rounds.

    With ``tables``, a table of numbers becomes a matrix.
    """

    def plain(leaf: Any) -> Any:
        if tables and isinstance(leaf, pd.DataFrame):
            columns = [_as_array(column) for _, column in leaf.items()]
            return np.column_stack(columns) if all(map(_is_array, columns)) else leaf
        return _as_array(leaf)

    return jax.tree.map(plain, arguments, is_leaf=_is_numbers)


def _is_numbers(node: object) -> bool:
    """A long list of numbers is data. A short one may be a shape."""
    return isinstance(node, list) and len(node) > 4 and all(map(pd.api.types.is_number, node))


def _is_array(leaf: object) -> bool:
    return isinstance(leaf, np.ndarray | jax.Array) and leaf.dtype.kind in "biuf"


def _is_hashable(leaf: object) -> bool:
    try:
        hash(leaf)
    except TypeError:
        return False
    return True


def _as_array(leaf: Any) -> Any:
    if isinstance(leaf, pd.Series) and leaf.dtype.kind in "biufO" and leaf.dtype != "str":
        is_whole = leaf.dtype.kind in "biu" and not leaf.hasnans
        try:
            leaf = leaf.to_numpy(leaf.dtype.type) if is_whole else as_numbers(leaf)
        except InputError:
            return leaf
    elif _is_numbers(leaf):
        leaf = np.asarray(leaf)
    if not _is_array(leaf) or leaf.dtype.kind == "b":
        return leaf
    return np.asarray(leaf, np.float64 if leaf.dtype.kind == "f" else np.int64)
