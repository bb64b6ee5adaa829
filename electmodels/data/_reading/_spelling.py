"""One spelling for each label of a column."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, listing, warn
from electmodels.data._columns import folded


def tidy_labels(table: pd.DataFrame, text: Collection[str]) -> pd.DataFrame:
    """Trim and unify the text columns of a file that stores its own types."""
    for name, column in table.items():
        if name not in text and pd.api.types.infer_dtype(column) == "string":
            codes, values = pd.factorize(column.fillna(""))
            labels = pd.Series(values, dtype=str).str.strip()
            labels = one_spelling(name, labels.where(labels != ""), np.bincount(codes))
            table[name] = labels.take(codes).set_axis(table.index)
    return table


def one_spelling(name: str, labels: pd.Series, counts: np.ndarray) -> pd.Series:
    """Give labels that differ only in case or spaces their commonest spelling."""
    if len(labels) > max(20, 0.5 * counts.sum()):  # names or ids of rows, where case may matter
        return labels
    spellings = pd.Series(counts).groupby(labels, sort=False).sum()
    commonest: dict[str, str] = {}
    for spelling in spellings.sort_values(ascending=False, kind="stable").index:
        commonest.setdefault(folded(spelling), spelling)
    merged = {old: new for old in spellings.index if (new := commonest[folded(old)]) != old}
    recased = [f"{old} as {new}" for old, new in merged.items() if old.split() != new.split()]
    if recased:
        warn(
            DataWarning(
                f"Labels in {name!r} that differ only in letter case were read as one: "
                f"{listing(recased, 3)}. To keep them apart, name the column in text=."
            )
        )
    return labels.where(~labels.isin(list(merged)), labels.map(merged)) if merged else labels
