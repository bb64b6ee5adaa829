"""Results as JSON plus plain arrays, so that opening a file never runs code."""

import datetime
import math
import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from electmodels import _errors
from electmodels._errors import ElectmodelsWarning, InputError
from electmodels.results._schema import kind_of, opened


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """The JSON form of ``value``. Its numeric arrays are appended to ``arrays``."""

    def tagged(tag: str, **parts: Any) -> dict[str, Any]:
        return {"type": tag} | {name: encode(part, arrays) for name, part in parts.items()}

    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "text": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if value is pd.NA or value is pd.NaT:
        return {"type": "missing", "time": value is pd.NaT}
    if isinstance(value, list):
        return [encode(item, arrays) for item in value]
    if kind := kind_of(value.__class__):
        fields = {f: encode(getattr(value, own), arrays) for f, own in kind.attributes.items()}
        return {"type": "record", "kind": kind.name, "fields": fields}
    if isinstance(value, tuple):
        return tagged("tuple", items=list(value))
    if isinstance(value, ElectmodelsWarning):
        return tagged("warning", category=type(value).__name__, message=str(value))
    if isinstance(value, datetime.date):
        return tagged("time" if isinstance(value, datetime.datetime) else "date", text=str(value))
    if isinstance(value, pd.Interval):
        return tagged("interval", left=value.left, right=value.right, closed=value.closed)
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return tagged("objects", items=value.ravel().tolist(), shape=list(value.shape))
        arrays.append(value)
        return {"type": "array", "number": len(arrays) - 1}
    if isinstance(value, pd.RangeIndex):
        return tagged("range", bounds=[value.start, value.stop, value.step], name=value.name)
    if isinstance(value, pd.MultiIndex):
        levels = [value.get_level_values(level) for level in range(value.nlevels)]
        return tagged("multiindex", levels=levels)
    if isinstance(value, pd.Index):
        return tagged("index", values=value.array, name=value.name)
    if isinstance(value, pd.Series):
        return tagged("series", values=value.array, index=value.index, name=value.name)
    if isinstance(value, pd.DataFrame):
        notes = {
            note: {name: labels[name] for name in value.columns if name in labels}
            for note in ("value_labels", "variable_labels")
            if (labels := value.attrs.get(note))
        }
        if notes:
            return tagged("labelled", table=_with_attrs(value, {}), attrs=notes)
        if set(value.dtypes) == {np.dtype(float)}:
            return tagged("matrix", data=value.to_numpy(), index=value.index, columns=value.columns)
        values = [column.array for _, column in value.items()]
        return tagged("frame", values=values, index=value.index, columns=value.columns)
    if isinstance(value, pd.Categorical):
        return tagged("factor", codes=value.codes, levels=value.categories, ordered=value.ordered)
    if isinstance(value, pd.api.extensions.ExtensionArray):
        plain = pd.Series(value, dtype=object if value.dtype == "object" else None, copy=False)
        if isinstance(plain.dtype, np.dtype):
            return encode(plain.to_numpy(), arrays)
        if plain.dtype == "str" and len(plain) > 50:
            codes, texts = pd.factorize(plain)
            return tagged("texts", codes=codes.astype(np.int32), texts=texts.tolist())
        items = plain.astype(str) if isinstance(plain.dtype, pd.PeriodDtype) else plain
        return tagged("column", items=items.tolist(), dtype=str(plain.dtype))
    if "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].Dataset):
        variables = {name: (v.dims, v.to_numpy()) for name, v in value.data_vars.items()}
        coords = {name: (c.dims, c.to_numpy()) for name, c in value.coords.items()}
        return tagged("dataset", variables=variables, coords=coords, attrs=value.attrs)
    if isinstance(value, Mapping):
        return tagged("mapping", keys=list(value), values=list(value.values()))
    raise InputError(f"Cannot save {value!r:.60}: use text, numbers or dates as labels.")


def decode(node: Any, array: Callable[[int], np.ndarray]) -> Any:
    """The inverse of ``encode``; ``array`` fetches an array by its number."""
    if isinstance(node, list):
        return [decode(item, array) for item in node]
    if not isinstance(node, dict):
        return node
    if node["type"] == "array":
        return array(node["number"])
    if node["type"] == "record":
        fields = {name: decode(part, array) for name, part in node["fields"].items()}
        return opened(node["kind"], fields)
    parts = {name: decode(part, array) for name, part in node.items() if name != "type"}
    return _BUILDERS[node["type"]](**parts)


def _warning(category: str, message: str) -> ElectmodelsWarning:
    known = {cls.__name__: cls for cls in _errors.ElectmodelsWarning.__subclasses__()}
    return known.get(category, ElectmodelsWarning)(message)


def _objects(items: list[Any], shape: list[int]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _frame(values: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    # pandas would turn a bare array of objects into text.
    kept = [pd.Series(v, dtype=object) if v.dtype == object else v for v in values]
    table = pd.DataFrame(dict(enumerate(kept)), index=pd.RangeIndex(len(index)), copy=False)
    table.index, table.columns = index, columns
    return table


def _with_attrs(table: pd.DataFrame, attrs: dict[str, Any]) -> pd.DataFrame:
    table = table.copy(deep=False)
    table.attrs = attrs
    return table


def _dataset(variables: dict[str, Any], coords: dict[str, Any], attrs: dict[str, Any]) -> Any:
    return import_module("xarray").Dataset(variables, coords, attrs)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "column": lambda items, dtype: pd.array(items, dtype=dtype),
    "dataset": _dataset,
    "date": lambda text: datetime.date.fromisoformat(text),
    "factor": lambda codes, levels, ordered: pd.Categorical.from_codes(codes, levels, ordered),
    "float": lambda text: float(text),
    "frame": _frame,
    "index": lambda values, name: pd.Index(values, values.dtype, name=name, tupleize_cols=False),
    "interval": pd.Interval,
    "labelled": _with_attrs,
    "mapping": lambda keys, values: dict(zip(keys, values, strict=True)),
    "matrix": pd.DataFrame,
    "missing": lambda time: pd.NaT if time else pd.NA,
    "multiindex": lambda levels: pd.MultiIndex.from_arrays(levels),
    "objects": _objects,
    "range": lambda bounds, name: pd.RangeIndex(*bounds, name=name),
    "series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "texts": lambda codes, texts: pd.array(texts, dtype="str").take(codes, allow_fill=True),
    "time": lambda text: pd.Timestamp(text),
    "tuple": lambda items: tuple(items),
    "warning": _warning,
}
