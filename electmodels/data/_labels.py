"""What a file says of its columns, kept in ``table.attrs``, and how results display it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


class Notes(dict[Any, Any]):
    """A dict for ``attrs``, which pandas would otherwise copy whole at every column access."""

    def __deepcopy__(self, memo: object) -> "Notes":
        return self


def value_codes(column: pd.Series) -> dict[Any, Any]:
    """The code behind each value label."""
    labels = column.attrs.get("value_labels", {}).get(column.name, {})
    return {label: code for code, label in labels.items()}


def variable_labels(table: pd.DataFrame, names: Iterable[str]) -> dict[str, str]:
    known = table.attrs.get("variable_labels", {})
    return {name: known[name] for name in names if known.get(name)}


def with_aliases(attrs: Mapping[Any, Any], aliases: Mapping[str, Any]) -> dict[Any, Any]:
    """The labels, also under other names for some columns."""
    return dict(attrs) | {
        kind: Notes(labels | {new: labels[old] for new, old in aliases.items() if old in labels})
        for kind in ("value_labels", "variable_labels")
        if (labels := attrs.get(kind))
    }


@dataclass(frozen=True)
class Captions:
    """How terms are shown to a reader.

    Attributes:
        variables: The label of each column that has one.
        references: The reference category of each factor.
    """

    variables: dict[str, str] = field(default_factory=dict)
    references: dict[str, str] = field(default_factory=dict)

    def __or__(self, other: "Captions") -> "Captions":
        return Captions(self.variables | other.variables, self.references | other.references)

    def caption(self, term: Any) -> Any:
        if not self.variables or not isinstance(term, str):
            return term
        names = "|".join(map(re.escape, sorted(self.variables, key=len, reverse=True)))
        return re.sub(rf"(?<![\w.])({names})(?![\w.])", lambda name: self.variables[name[0]], term)

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table under variable labels, unless two rows would then read alike."""
        renamed = table.rename(index=self.caption)
        return renamed if renamed.index.nunique() == table.index.nunique() else table

    def for_plot(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """Labelled tables of coefficients, with a row at zero for each reference category."""
        return {name: self.labelled(self._with_references(t)) for name, t in tables.items()}

    def _with_references(self, table: pd.DataFrame) -> pd.DataFrame:
        for factor, level in self.references.items():
            own = [re.fullmatch(rf"{re.escape(factor)}\[T\.[^]]*\]", str(t)) for t in table.index]
            if any(own):
                first = [bool(match) for match in own].index(True)
                row = pd.DataFrame({"estimate": 0.0}, [f"{factor}[{level}], the reference"])
                table = pd.concat([table.iloc[:first], row, table.iloc[first:]])
        return table
