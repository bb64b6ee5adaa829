"""The changes to voters and parties that a user can ask about."""

import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, InputError, check_option, listing, warn
from electmodels.data._choice_sets import ChoiceSets
from electmodels.data._columns import as_names
from electmodels.models.choice._terms import Terms, party_position, varies_by_party


def changed(
    terms: Terms,
    choices: ChoiceSets,
    values: Mapping[str, Any] | None,
    shifts: Mapping[str, Any] | None,
    without: Hashable | Sequence[Hashable] | None,
) -> ChoiceSets:
    """The same voters, after variables are set or shifted and parties withdraw."""
    for option, changes in (("values", values), ("shifts", shifts)):
        if not isinstance(changes or {}, Mapping):
            raise InputError(f"{option} must be a dict by variable name, not {changes!r}.")
        for name, change in (changes or {}).items():
            check_option("variable of this model", name, terms.variables)
            column = _changed_column(choices, name, change, is_shift=option == "shifts")
            choices = choices.assign({name: column})
    if without is None:
        return choices
    gone = [party_position(choices.alternatives, party) for party in as_names(without)]  # type: ignore[arg-type]
    kept = ~np.isin(choices.alternative_codes, gone)
    stranded = np.bincount(choices.voter_codes[kept], minlength=len(choices)) == 0
    if stranded.any():
        raise InputError(f"That leaves no party for voter {listing(choices.voters[stranded], 3)}.")
    return dataclasses.replace(
        choices,
        voter_codes=choices.voter_codes[kept],
        alternative_codes=choices.alternative_codes[kept],
        by_row=choices.by_row[kept].reset_index(drop=True),
    )


def _changed_column(choices: ChoiceSets, name: str, change: Any, is_shift: bool) -> pd.Series:
    column = choices.per_row(name)[name]
    is_numeric = pd.api.types.is_numeric_dtype(column)
    by_party = (
        change if isinstance(change, Mapping) else dict.fromkeys(choices.alternatives, change)
    )
    entries = column.to_numpy(object, copy=True)
    for party, value in by_party.items():
        is_number = isinstance(value, Real | np.bool_) and math.isfinite(value)
        if not np.isscalar(value) or ((is_shift or is_numeric) and not (is_number and is_numeric)):
            verb = "shift" if is_shift else "set"
            raise InputError(f"Cannot {verb} {name!r}, of type {column.dtype}, with {value!r:.40}.")
        rows = choices.alternative_codes == party_position(choices.alternatives, party)
        entries[rows] = entries[rows] + value if is_shift else value
    if column.dtype.kind == "b" and not is_shift and np.isin(entries, [0, 1]).all():
        return pd.Series(entries.astype(bool))
    if is_shift:
        return pd.Series(_not_past_zero(choices, column, entries.astype(float)))
    if column.dtype == "category" and set(entries) <= set(column.cat.categories):
        return pd.Series(entries, dtype=column.dtype)
    return pd.Series(entries).infer_objects()


def _not_past_zero(choices: ChoiceSets, column: pd.Series, shifted: np.ndarray) -> np.ndarray:
    """A party comes no nearer than the voter's own position, where minus the distance is zero."""
    if column.name in (choices.layout.get("distances") or {}):
        return np.minimum(shifted, 0)
    before = column.to_numpy(float)
    if not varies_by_party(before[:, None], choices)[0]:
        return shifted
    if before.max() <= 0 < shifted.max():
        warn(
            DataWarning(
                f"{column.name!r} is never positive, like a negated distance, so its shift was "
                f"stopped at zero for {np.mean(shifted > 0):.0%} of the pairs of voter and party."
            )
        )
        return np.minimum(shifted, 0)
    if before.min() >= 0 > shifted.min():
        warn(
            DataWarning(
                f"The shift makes {column.name!r} negative, which it never is in the data. If it "
                "is a distance, give it in distances=, and the shift will stop at zero."
            )
        )
    return shifted
