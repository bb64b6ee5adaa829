"""Parquet, Stata and SPSS files, which store their own types and labels."""

import io

from electmodels._errors import DataWarning, InputError, listing, warn
from electmodels.data._reading._limits import check_bytes, check_shape
from electmodels.data._reading._value_labels import Coded


def parquet_table(content: bytes) -> Coded:
    from pyarrow import parquet

    source = parquet.ParquetFile(io.BytesIO(content))
    about = source.metadata
    check_shape(about.num_rows, about.num_columns)
    check_bytes(sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
    table = source.read(use_pandas_metadata=True).to_pandas()
    return Coded(table.reset_index(drop=not any(table.index.names)))


def stata_or_spss_table(content: bytes, kind: str, encoding: str | None) -> Coded:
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
    variables = {name: text for name, text in about.column_names_to_labels.items() if text}
    return Coded(table.infer_objects(), about.variable_value_labels, variables)
