"""The data frames of an R file, with the column types that R keeps in attributes."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import rdata

from electmodels._errors import DataWarning, listing, warn
from electmodels.data._reading._decoding import encoding_of
from electmodels.data._reading._value_labels import Coded

_TYPES = rdata.parser.RObjectType
_DAYS = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


def r_tables(content: bytes, encoding: str | None = None) -> dict[str, Coded]:
    """Each data frame of an unpacked R file, by name."""
    with warnings.catch_warnings():
        # Subclasses such as tibbles are read as their base class, and rdata says so for each.
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding|Unknown file type")
        extension = ".rda" if content[:2] == b"RD" else ".rds"
        parsed = rdata.parser.parse_data(content, extension=extension)
        reader = _Reader(encoding or _native_encoding(parsed))
        return {
            name: reader.frame(found)
            for name, found in reader.named_objects(parsed.object)
            if "data.frame" in list(reader.attributes(found).get("class", []))
        }


def _native_encoding(parsed: Any) -> str:
    """That of text which carries no mark. Older files do not state it."""
    if parsed.extra.encoding and "ANSI_X3" not in parsed.extra.encoding:
        return parsed.extra.encoding
    unmarked, waiting = set(), [parsed.object]
    while waiting:
        found = waiting.pop()
        if found.info.type is _TYPES.CHAR:
            unmarked.add(found.value if found.value and not found.info.gp & 0b1001110 else b"")
        elif isinstance(found.value, list | tuple):
            waiting += [part for part in found.value if hasattr(part, "info")]
        waiting += [found.attributes] if found.attributes else []
    return encoding_of(b"\n".join(sorted(unmarked)), None)


class _Reader:
    def __init__(self, encoding: str) -> None:
        factors = {name: rdata.conversion.DEFAULT_CLASS_MAP[name] for name in ("factor", "ordered")}
        self.value = rdata.conversion.SimpleConverter(factors, default_encoding=encoding).convert

    def attributes(self, found: Any) -> Mapping[str, Any]:
        return rdata.conversion.convert_attrs(found, self.value)

    def named_objects(self, found: Any) -> Iterator[tuple[str, Any]]:
        while found.info.type is _TYPES.LIST:
            yield str(self.value(found.tag)), found.value[0]
            found = found.value[1]
        about = self.attributes(found)
        if found.info.type is _TYPES.VEC and "class" not in about:
            yield from zip(map(str, about.get("names", [])), found.value, strict=False)
        else:
            yield "table", found

    def frame(self, found: Any) -> Coded:
        about, coded = self.attributes(found), Coded(pd.DataFrame())
        names, skipped = list(map(str, about.get("names", []))), []
        columns: dict[str, Any] = {}
        coded.variables.update(zip(names, map(str, about.get("variable.labels", [])), strict=False))
        for name, column in zip(names, found.value, strict=True):
            own = self.attributes(column)
            if column.info.type is _TYPES.VEC:
                skipped.append(name)
                continue
            values = self.value(column)
            values = values.to_numpy() if hasattr(values, "coords") else values
            if np.ndim(values) == 2:  # a matrix, as scale() and poly() give
                numbers = (
                    [f".{n + 1}" for n in range(values.shape[1])] if values.shape[1] > 1 else [""]
                )
                columns |= {
                    name + n: _plain(v, own) for n, v in zip(numbers, values.T, strict=True)
                }
            else:
                columns[name] = _plain(values, own)
            if hasattr(codes := own.get("labels", ()), "coords"):
                words = next(iter(codes.coords.values())).to_numpy().tolist()
                coded.values[name] = dict(zip(codes.to_numpy().tolist(), words, strict=True))
            if len(own.get("label", [])) == 1:
                coded.variables[name] = str(np.asarray(own["label"])[0])
        if skipped:
            warn(DataWarning(f"Left out {listing(skipped, 4)}, whose cells are lists."))
        table = pd.DataFrame(columns)
        if np.asarray(about["row.names"]).dtype.kind in "UO":
            table.index = pd.Index(about["row.names"])
        return Coded(table, coded.values, {n: text for n, text in coded.variables.items() if text})


def _plain(values: Any, about: Mapping[str, Any]) -> Any:
    classes = list(about.get("class", []))
    if isinstance(values, pd.Categorical):
        return values.rename_categories([str(label) for label in values.categories])
    if "integer64" in classes:  # whole numbers in the bits of doubles
        whole = np.ascontiguousarray(np.ma.getdata(values), np.float64).view(np.int64)
        values = np.ma.masked_equal(whole, np.iinfo(np.int64).min)
        values = values if np.ma.is_masked(values) else whole
    if isinstance(values, np.ma.MaskedArray):
        if values.dtype.kind == "b":
            return pd.arrays.BooleanArray(values.data, np.ma.getmaskarray(values))
        values = np.ma.filled(values.astype(float), np.nan)
    if "Date" in classes:
        return pd.to_datetime(values, unit="D").to_numpy()
    if "POSIXct" in classes:
        zone = str(next(iter(about.get("tzone", [])), "")) or "UTC"
        return pd.to_datetime(values, unit="s", utc=True).tz_convert(zone).array
    if "difftime" in classes:
        return pd.to_timedelta(values * _DAYS[str(about["units"][0])], unit="D").round("us").array
    column = pd.Series(values.astype(np.int64) if values.dtype == np.int32 else values)
    if "na_values" in about:
        column = column.mask(column.isin(np.asarray(about["na_values"])))
    if "na_range" in about:
        column = column.mask(column.between(*np.asarray(about["na_range"])))
    return column
