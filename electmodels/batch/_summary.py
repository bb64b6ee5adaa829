"""One tidy table from the records of a run's jobs."""

import itertools
import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd

from electmodels.batch._folder import RunFolder
from electmodels.batch._jobs import plain
from electmodels.batch._recipe import Recipe
from electmodels.models._catalogue import entry
from electmodels.results._result import Result
from electmodels.results._storage import load

Record = dict[str, Any]
_ROWS_AT_ONCE = 5000


def is_collected(recipe: Recipe) -> bool:
    """Whether the model judges the groups together, as by a false discovery rate."""
    return bool(recipe.by) and recipe.method == "fit" and entry(recipe.model).collect is not None


def summary_table(
    recipe: Recipe, folder: RunFolder, names: list[str], show: Callable[[Record, Result], None]
) -> pd.DataFrame:
    """``show(setting, result)`` sees each result that joins groups, which is costly to make."""
    records = map(folder.record, names)
    if is_collected(recipe):
        rows = _collected_rows(recipe, folder, records, show)
    else:
        rows = (_row(r, cells) for r in records for cells in _cells(r["table"]) or [{}])
    pieces = []
    while chunk := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        pieces.append(pd.DataFrame(chunk))
    table = pd.concat(pieces, ignore_index=True).infer_objects()
    closing = ["note", "result"]
    table = table[[*table.columns.drop(closing), *closing]]
    return table.apply(_of_one_type)


def _collected_rows(
    recipe: Recipe,
    folder: RunFolder,
    all_records: Iterable[Record],
    show: Callable[[Record, Result], None],
) -> Iterator[Record]:
    collect: Any = entry(recipe.model).collect
    for _, of_one_setting in itertools.groupby(all_records, lambda r: repr(r["setting"])):
        records = list(of_one_setting)
        labels = pd.DataFrame([record["group"] for record in records]).set_index(recipe.by).index
        fits = [None if r["error"] else load(folder.result_path(r["name"])) for r in records]
        result = collect(labels, fits, [record["error"] for record in records])
        show(records[0]["setting"], result)
        table = result.summary().drop(columns=["status", "note"])
        yield from map(_row, records, table.map(plain).to_dict("records") or [{}] * len(records))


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
