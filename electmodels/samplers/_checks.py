"""Checks of the kernels' numeric options."""

from collections.abc import Callable
from typing import Any

import numpy as np

from electmodels._errors import InputError
from electmodels._types import Numbers, Scalar
from electmodels.fitting._compiling import is_traced


def require(value: Any, holds: Callable[[np.ndarray], Any], rule: str) -> None:
    """Check a numeric option, unless it is being traced and has no value yet."""
    if is_traced(value):
        return
    try:
        numbers = np.asarray(value, float)
        is_good = numbers.size > 0 and np.isfinite(numbers).all() and np.all(holds(numbers))
    except (TypeError, ValueError):
        is_good = False
    if not is_good:
        raise InputError(f"{rule}, not {value!r:.80}.")


def check_temperatures(name: str, temperatures: Numbers, from_one: bool = False) -> None:
    def is_ladder(values: np.ndarray) -> Any:
        if values.ndim != 1 or (np.diff(values) < 0).any():
            return False
        return values[0] == 1 and len(values) > 1 if from_one else values[0] >= 1

    start = "two or more numbers that rise from 1" if from_one else "rising numbers of at least 1"
    require(temperatures, is_ladder, f"{name} must be {start}")


def check_rungs(num_rungs: Scalar) -> None:
    require(
        num_rungs,
        lambda count: count.ndim == 0 and count >= 1 and np.asarray(num_rungs).dtype.kind in "iu",
        "num_rungs must be a whole number of at least 1",
    )
