"""Checking a recipe's options against the signature of the function that takes them."""

import inspect
import types
import typing
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from electmodels._errors import InputError, listing, unknown

_NOT_IN_RECIPES = ("seed", "progress", "priors")  # the run sets two, and priors are code
_IN_TOML: dict[Any, list[type]] = {Hashable: [str, int], pd.Series: [], type(None): []}
_WORDS = {
    bool: "true or false",
    float: "a number",
    int: "a whole number",
    str: "text",
    pd.DataFrame: "a table with file, dataset or simulate",
}


def option_types(function: Callable[..., Any]) -> dict[str, Any]:
    """Every argument but a leading positional one, which is the table or the model."""
    annotations = {
        name: parameter.annotation
        for number, (name, parameter) in enumerate(inspect.signature(function).parameters.items())
        if (number or parameter.kind is parameter.KEYWORD_ONLY) and name not in _NOT_IN_RECIPES
    }
    # The options alone: a return type may name a class that is imported late.
    options = types.SimpleNamespace(__annotations__=annotations)
    return typing.get_type_hints(options, inspect.unwrap(function).__globals__)


def takes_table(annotation: Any) -> bool:
    return pd.DataFrame in _alternatives(annotation)


def check_values(values: Mapping[str, Any], expected: Mapping[str, Any], section: str) -> None:
    for name, value in values.items():
        if not expected:
            raise InputError(f"Unknown key {name!r}: {section} takes none here.")
        if name not in expected:
            raise unknown(f"key in {section}:", name, expected)
        if not _conforms(value, expected[name]):
            raise InputError(
                f"{name} in {section} must be {_in_words(expected[name])}, not {value!r}."
            )


def check_complete(function: Callable[..., Any], given: set[str], section: str) -> None:
    parameters = inspect.signature(function).parameters
    required = [
        n for n in option_types(function) if parameters[n].default is inspect.Parameter.empty
    ]
    if absent := [name for name in required if name not in given]:
        raise InputError(f"{section} lacks {listing(absent)}.")


def _alternatives(annotation: Any) -> tuple[Any, ...]:
    """Those that TOML can spell, and tables."""
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    kinds = typing.get_args(annotation) if is_union else (annotation,)
    return tuple(spelt for kind in kinds for spelt in _IN_TOML.get(kind, [kind]))


def _conforms(value: Any, annotation: Any) -> bool:
    return any(_is_a(value, alternative) for alternative in _alternatives(annotation))


def _is_a(value: Any, kind: Any) -> bool:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return True
    if origin is typing.Literal:
        return value in arguments
    if origin in (list, tuple, Sequence):
        return isinstance(value, list) and all(_conforms(item, arguments[0]) for item in value)
    if origin in (dict, Mapping):
        return isinstance(value, dict) and all(_conforms(v, arguments[1]) for v in value.values())
    if isinstance(value, bool):
        return kind is bool
    return isinstance(value, int | float if kind is float else origin or kind)


def _in_words(annotation: Any) -> str:
    def words(kind: Any) -> str:
        origin, arguments = typing.get_origin(kind), typing.get_args(kind)
        if origin is typing.Literal:
            return f"one of {listing(arguments)}"
        if origin in (list, tuple, Sequence):
            return "a list" if arguments[0] is Any else f"a list, each {_in_words(arguments[0])}"
        return _WORDS.get(kind, "a table of keys and values")

    return " or ".join(words(kind) for kind in _alternatives(annotation))
