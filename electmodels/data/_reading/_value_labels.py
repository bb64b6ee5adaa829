"""What Stata, SPSS and R files say of their columns: labels, and codes for no answer."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from electmodels._errors import DataWarning, listing, warn
from electmodels.data._labels import Notes


@dataclass(frozen=True)
class Coded:
    """A table of codes, with each column's value labels and its own label."""

    table: pd.DataFrame
    values: dict[str, dict[Any, str]] = field(default_factory=dict)
    variables: dict[str, str] = field(default_factory=dict)

    def labelled(self, missing: Callable[[str], Collection[Any]]) -> pd.DataFrame:
        """Labels replace codes where every code has one. A scale keeps its numbers."""
        table, partly, beyond = self.table, [], []
        for name in table.columns.unique():
            labels, named = self.values.get(name, {}), list(missing(name))
            if named:
                numbers = pd.to_numeric(pd.Series(named, dtype=object), errors="coerce").dropna()
                coded = [code for code, label in labels.items() if label in named]
                is_named = table[name].isin([*named, *map(str, named), *numbers, *coded])
                table[name] = table[name].mask(is_named)
            if not labels or not (present := table[name].dropna()).isin(list(labels)).any():
                continue
            if _is_scale(labels):
                beyond += [name] if present.isin(_off_the_scale(labels)).any() else []
            elif present.isin(list(labels)).all():
                in_order = (labels[code] for code in sorted(labels, key=_sort_key))
                table[name] = pd.Categorical(table[name].map(labels), list(dict.fromkeys(in_order)))
            else:
                partly.append(name)
        advice = "Look in table.attrs['value_labels'] for codes of no answer, to name in missing=."
        for names, what in [
            (partly, "Only some values of {} have labels, so their codes were kept."),
            (beyond, "The scale {} also has labelled codes beyond its ends, which were kept."),
        ]:
            if names:
                warn(DataWarning(f"{what.format(listing(names, 4))} {advice}"))
        notes: dict[str, Any] = {"value_labels": self.values, "variable_labels": self.variables}
        table.attrs |= {kind: Notes(labels) for kind, labels in notes.items() if labels}
        return table


def _numbered(labels: dict[Any, str]) -> list[float]:
    """The codes whose label is the code itself."""
    codes = [code for code in labels if not isinstance(code, str)]
    return [
        code for code in codes if re.fullmatch(rf"\W*0?{code:g}\W*(0?{code:g}\W*)?", labels[code])
    ]


def _is_scale(labels: dict[Any, str]) -> bool:
    """As "Left", "1", ..., "9", "Right" is, and as "1", "2", "3", "4 or more" is not."""
    numbered = _numbered(labels)
    if len(numbered) < 3:
        return False
    ends = [code in labels for code in (min(numbered) - 1, max(numbered) + 1)]
    return all(ends) or len(numbered) > 4


def _off_the_scale(labels: dict[Any, str]) -> list[Any]:
    numbered = _numbered(labels)
    low, high = min(numbered) - 1, max(numbered) + 1
    return [
        c for c in labels if not isinstance(c, str) and not max(low, min(0, low + 1)) <= c <= high
    ]


def _sort_key(code: Any) -> tuple[bool, Any]:
    return isinstance(code, str), code  # Stata's labelled missing values are letters
