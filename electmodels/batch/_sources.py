"""Where a recipe's tables come from: a file, an example data set or a simulation."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from electmodels._errors import InputError, check_option, listing
from electmodels.batch._options import check_values, option_types
from electmodels.data._columns import folded, matched_columns, require_columns
from electmodels.data._tables import read_table

ORIGINS = {"file": str, "dataset": str, "simulate": dict[str, Any]}
_KEYS = ORIGINS | {"where": dict[str, Any], "read": dict[str, Any]}


@dataclass(frozen=True)
class Source:
    """The keys of ``[data]``. ``folder`` is the recipe's, which a relative path starts from."""

    folder: Path
    file: str | None = None
    dataset: str | None = None
    simulate: dict[str, Any] | None = None
    where: dict[str, Any] = field(default_factory=dict)
    read: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def parse(cls, keys: dict[str, Any], folder: Path, section: str) -> "Source":
        check_values(keys, _KEYS, section)
        if len(keys.keys() & ORIGINS) != 1:
            raise InputError(f"{section} needs exactly one of {listing(ORIGINS)}.")
        if "read" in keys and "file" not in keys:
            raise InputError(f"read in {section} applies to a file only.")
        check_values(keys.get("read", {}), option_types(read_table), f"read of {section}")
        source = cls(folder, **keys)
        if source.file is not None and not source.path.is_file():
            raise InputError(f"There is no file {str(source.path)!r}, which {section} names.")
        return source

    @property
    def name(self) -> str:
        return self.file or self.dataset or "simulated"

    @property
    def path(self) -> Path:
        return self.folder / Path(self.file or "").expanduser()

    def checksums(self) -> dict[str, str]:
        """The SHA-256 of each file behind the table."""
        if self.dataset is not None:
            from electmodels.datasets._catalogue import DATASETS

            check_option("data set", self.dataset, DATASETS)
            return {source.name: source.sha256 for source in DATASETS[self.dataset].sources}
        if self.file is None:
            return {}
        with self.path.open("rb") as handle:
            return {self.file: hashlib.file_digest(handle, "sha256").hexdigest()}

    def load(self) -> pd.DataFrame:
        if self.dataset is None:
            return self.filtered(read_table(self.path, **self.read))
        from electmodels import datasets

        return self.filtered(datasets.load(self.dataset))

    def filtered(self, table: pd.DataFrame) -> pd.DataFrame:
        columns = matched_columns(table, self.where)
        require_columns(columns, self.where)
        kept = pd.Series(True, table.index)
        for name, values in self.where.items():
            wanted = values if isinstance(values, list) else [values]
            for value in wanted:
                if not _equals(columns[name], value).any():
                    present = listing(columns[name].dropna().unique())
                    raise InputError(f"where: no row has {name} = {value!r}. It has {present}.")
            kept &= sum(_equals(columns[name], value) for value in wanted) > 0
        if not kept.any():
            raise InputError(f"where: no row of {self.name} meets all of {self.where}.")
        return table[kept] if self.where else table


def _equals(column: pd.Series, value: Any) -> pd.Series:
    if isinstance(value, str):
        return column.isin([v for v in column.dropna().unique() if folded(v) == folded(value)])
    return column.isin([value])
