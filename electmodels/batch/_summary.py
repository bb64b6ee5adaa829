"""One tidy table from the records of a run's jobs."""

import itertools
import json
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from electmodels._errors import noted
from electmodels.batch._folder import RunFolder
from electmodels.batch._recipe import Recipe
from electmodels.batch._work import table_columns
from electmodels.models._catalogue import entry
from electmodels.results._result import Result
from electmodels.results._storage import load

Record = dict[str, Any]
_ROWS_AT_ONCE = 5000


def is_collected(recipe: Recipe) -> bool:
    """Whether the model judges the groups together, as by a false discovery rate."""
    return bool(recipe.by) and recipe.method == "fit" and entry(recipe.model).collect is not None


def settings(folder: RunFolder, names: Iterable[str]) -> Iterator[list[Record]]:
    """The records of each file, grid point and replication."""
    for _, records in itertools.groupby(map(folder.record, names), lambda r: repr(r["setting"])):
        yield list(records)


def collected(recipe: Recipe, folder: RunFolder, records: list[Record]) -> Result:
    groups = pd.DataFrame([record["group"] for record in records])
    fits = [None if r["error"] else load(folder.result_path(r["name"])) for r in records]
    collect: Any = entry(recipe.model).collect
    with noted():
        return collect(groups.set_index(recipe.by).index, fits, [r["error"] for r in records])


def summary_table(recipe: Recipe, folder: RunFolder, names: list[str]) -> pd.DataFrame:
    rows = _rows(recipe, folder, names)
    pieces = []
    while chunk := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        pieces.append(pd.DataFrame(chunk))
    table = pd.concat(pieces, ignore_index=True).infer_objects()
    closing = ["note", "result"]
    table = table[[*table.columns.drop(closing), *closing]]
    return table.apply(_of_one_type)


def _rows(recipe: Recipe, folder: RunFolder, names: list[str]) -> Iterator[Record]:
    if not is_collected(recipe):
        for record in map(folder.record, names):
            yield from (_row(record, cells) for cells in _cells(record["table"]) or [{}])
        return
    for records in settings(folder, names):
        table = collected(recipe, folder, records).summary().drop(columns=["status", "note"])
        columns = table_columns(table.reset_index(drop=True).rename_axis("position"))
        del columns["position"]
        yield from map(_row, records, _cells(columns) or [{}] * len(records))


def _cells(columns: dict[str, list[Any]]) -> list[Record]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _row(record: Record, cells: Record) -> Record:
    own = cells | {
        "note": record["error"] or " ".join(record["warnings"]),
        "result": "" if record["error"] else f"results/{record['name']}.emz",
    }
    own = {"status": record["status"]} | own
    labels: Record = {}
    for name, value in [*record["setting"].items(), *record["group"].items()]:
        while name in own or name in labels:  # a user's column may be called "status"
            name += "_"
        labels[name] = json.dumps(value) if isinstance(value, list | dict) else value
    return labels | own


def _of_one_type(column: pd.Series) -> pd.Series:
    """Parquet has no column of both numbers and text."""
    if column.dtype != object:
        return column
    if pd.api.types.infer_dtype(column) == "boolean":
        return column.astype("boolean")
    numbers = column.map(lambda cell: cell is None or isinstance(cell, int | float)).all()
    return column.astype(float if numbers else str)
