"""Parquet, Stata, SPSS and R files, which store their own types and value labels."""

import io
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, InputError, listing, warn
from electmodels.data._reading._limits import check_bytes, check_shape
from electmodels.data._reading._unpacking import choose

Labels = dict[str, dict[Any, str]]


def parquet_table(content: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    source = parquet.ParquetFile(io.BytesIO(content))
    about = source.metadata
    check_shape(about.num_rows, about.num_columns)
    check_bytes(sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
    table = source.read(use_pandas_metadata=True).to_pandas()
    return table.reset_index(drop=not any(table.index.names))


def stata_or_spss_table(content: bytes, kind: str, encoding: str | None) -> pd.DataFrame:
    import pyreadstat

    # The reader passes over value labels that are cut off, and they come last.
    if content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content[-100:]:
        raise InputError("It is cut short.")
    read = pyreadstat.read_dta if kind == "Stata" else pyreadstat.read_sav
    _, about = read(io.BytesIO(content), metadataonly=True, encoding=encoding)
    check_shape(about.number_rows or 0, about.number_columns)
    table, about = read(io.BytesIO(content), encoding=encoding)
    if lost := sorted(set(about.variable_to_label) - set(about.variable_value_labels)):
        warn(DataWarning(f"The file lacks the value labels of {listing(lost)}. Is it cut short?"))
    return _with_labels(table.infer_objects(), about.variable_value_labels)


def r_table(content: bytes, name: str | None, encoding: str | None) -> pd.DataFrame:
    tables = r_tables(content, encoding)
    table, labels = tables[choose("sheet", name, list(tables), list(tables))]
    check_shape(*table.shape)
    return _with_labels(table, labels)


def r_tables(content: bytes, encoding: str | None = None) -> dict[str, tuple[pd.DataFrame, Labels]]:
    """Each data frame of an unpacked R file, by name, with its codes and their labels apart."""
    import rdata

    found: dict[int, dict[Any, str]] = {}

    def labelled(values: Any, attributes: Mapping[str, Any]) -> Any:
        codes: Any = attributes.get("labels")
        if hasattr(codes, "coords"):
            names = next(iter(codes.coords.values())).to_numpy().tolist()
            found[id(values)] = dict(zip(codes.to_numpy().tolist(), names, strict=True))
        return values

    def data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> Any:
        labels = {str(name): found[id(v)] for name, v in columns.items() if id(v) in found}
        table = pd.DataFrame({str(name): _r_column(values) for name, values in columns.items()})
        if np.asarray(attributes["row.names"]).dtype.kind in "UO":
            table.index = pd.Index(attributes["row.names"])
        return table, labels

    def date(days: Any, attributes: Mapping[str, Any]) -> Any:
        return pd.to_datetime(_r_column(days), unit="D").to_numpy()

    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "data.frame": data_frame, "Date": date}
    constructors |= dict.fromkeys(["haven_labelled", "labelled"], labelled)
    with warnings.catch_warnings():
        # Subclasses such as tibbles are read as their base class, and rdata says so for each.
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding|Unknown file type")
        parsed = rdata.parser.parse_data(
            content, extension=".rda" if content[:2] == b"RD" else ".rds"
        )
        objects = rdata.conversion.convert(
            parsed, constructors, default_encoding=encoding or "utf-8"
        )
    named = objects if isinstance(objects, dict) else {"table": objects}
    return {str(name): value for name, value in named.items() if isinstance(value, tuple)}


def _r_column(values: Any) -> Any:
    if isinstance(values, np.ma.MaskedArray):
        if values.dtype.kind == "b":
            return pd.arrays.BooleanArray(values.data, np.ma.getmaskarray(values))
        return np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, pd.Categorical):
        return values.rename_categories([str(label) for label in values.categories])
    return values.astype(np.int64) if getattr(values, "dtype", None) == np.int32 else values


def _with_labels(table: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """Labels replace codes where every code has one. A scale with labelled ends stays numeric."""
    partly = []
    for name, names in labels.items():
        present = table[name].dropna()
        if present.isin(list(names)).all() and len(present):
            categories = list(dict.fromkeys(names[code] for code in sorted(names, key=_sort_key)))
            table[name] = pd.Categorical(table[name].map(names), categories)
        elif present.isin(list(names)).any():
            partly.append(name)
    if partly:
        warn(
            DataWarning(
                f"Only some values of {listing(partly, 4)} have labels, so their codes were kept. "
                "Look in table.attrs['value_labels'] for codes that mean a missing answer."
            )
        )
    if labels:
        table.attrs["value_labels"] = labels
    return table


def _sort_key(code: Any) -> tuple[bool, Any]:
    return isinstance(code, str), code  # Stata's labelled missing values are letters
