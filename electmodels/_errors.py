"""The errors and warnings that users can catch."""

import difflib
import inspect
import math
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real

_NOTED: ContextVar[list[Warning] | None] = ContextVar("noted", default=None)


class ElectmodelsError(Exception):
    """Base of every error that electmodels raises on purpose."""


class InputError(ElectmodelsError, ValueError):
    """The data or an option cannot be used. The message names the cause."""


class FormatError(InputError):
    """A saved result is damaged, or was written by a newer version."""


class UnknownNameError(InputError):
    """A name is wrong whatever rows the data have, so a batch run need not try other jobs."""


class ElectmodelsWarning(UserWarning):
    """Base of every doubt about a result. Each is also kept in ``result.warnings``."""


class DataWarning(ElectmodelsWarning):
    """Rows were left out, or the data had to be interpreted."""


class ConvergenceWarning(ElectmodelsWarning):
    """An optimiser stopped before it met its stopping rule."""


class BoundaryWarning(ElectmodelsWarning):
    """An estimate lies on a bound, where the usual standard error does not apply."""


class MisfitWarning(ElectmodelsWarning):
    """The fitted model does not reproduce the data, so its estimates may mislead."""


class SeparationWarning(ElectmodelsWarning):
    """The likelihood has no finite maximum in some coefficient."""


class IdentificationWarning(ElectmodelsWarning):
    """The data do not determine a parameter: the information matrix is singular."""


class SamplingWarning(ElectmodelsWarning):
    """Chains diverged, disagree, or hold too few effective draws."""


def warn(doubt: Warning) -> None:
    """Issue a warning that points at the first caller outside this package."""
    if (doubts := _NOTED.get()) is not None:
        doubts.append(doubt)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("electmodels.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(doubt, stacklevel=level)


@contextmanager
def noted() -> Iterator[list[Warning]]:
    """Collect our warnings instead of issuing them. Unlike a filter, this is safe in threads."""
    doubts: list[Warning] = []
    token = _NOTED.set(doubts)
    try:
        yield doubts
    finally:
        _NOTED.reset(token)


def described(doubt: Warning) -> str:
    return f"{type(doubt).__name__}: {doubt}"


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items for a message, and count the rest."""
    shown = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def unknown(what: str, name: object, known: Collection[object]) -> InputError:
    """The error for a name that is not among ``known``, with the nearest one suggested."""
    folded = {str(candidate).strip().casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1)
    if nearest:
        return UnknownNameError(f"Unknown {what} {name!r}. Did you mean {folded[nearest[0]]!r}?")
    return UnknownNameError(f"Unknown {what} {name!r}. Choose from {listing(known, most=20)}.")


def check_option(what: str, value: object, allowed: Collection[object]) -> None:
    if value not in list(allowed):
        raise unknown(what, value, allowed)


def check_count(what: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")


def check_positive(what: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{what} must be a positive number, not {value!r}.")


def check_flag(what: str, value: object, advice: str = "") -> None:
    if value not in (True, False):
        raise InputError(f"{what} must be True or False, not {value!r}. {advice}".strip())


def check_level(level: float, what: str = "level") -> None:
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"{what} must lie strictly between 0 and 1, not {level!r}.")
