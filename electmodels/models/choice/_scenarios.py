"""Choice probabilities for any voters, and the changes to them that a user can ask about."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, InputError, check_option, listing, warn
from electmodels._types import Array
from electmodels.data._choices import Choices
from electmodels.data._columns import as_names
from electmodels.data._values import is_categorical
from electmodels.fitting._compiling import static
from electmodels.models.choice._inputs import Voters
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._terms import Terms, party_position, varies_by_party

Chances = Callable[[Array, Voters], jax.Array]
# Beyond this many voters, shares are as good as linear over the coefficients' uncertainty.
_LINEAR_FROM = 20_000


@static("chances")
def mean_chances(chances: Chances, draws: np.ndarray, voters: Voters) -> jax.Array:
    """Over draws of the coefficients, as (voter, party)."""

    def add(total: jax.Array, coefficients: jax.Array) -> tuple[jax.Array, None]:
        return total + chances(coefficients, voters) / len(draws), None

    return jax.lax.scan(add, jnp.zeros(voters.available.shape), draws)[0]


def shares(
    problem: Problem, choices: Choices, weights: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """The weighted sum of the voters' probabilities, as draws of the coefficients by parties."""
    variant = problem.variant
    is_linear = len(choices) > _LINEAR_FROM or variant.is_costly
    return np.asarray(_shares(variant.chances, is_linear, draws, problem.voters(choices), weights))


@static("chances", "is_linear")
def _shares(
    chances: Chances, is_linear: bool, draws: np.ndarray, voters: Voters, weights: np.ndarray
) -> jax.Array:
    def at(coefficients: jax.Array) -> jax.Array:
        return weights @ chances(coefficients, voters)

    if not is_linear:
        return jax.lax.map(at, draws)
    slopes, moves = jax.jacrev(at)(draws[0]), (draws - draws[0]).reshape(len(draws), -1)
    return at(draws[0]) + moves @ slopes.reshape(len(slopes), -1).T


def changed(
    terms: Terms,
    choices: Choices,
    values: Mapping[str, Any] | None,
    shifts: Mapping[str, Any] | None,
    without: Hashable | Sequence[Hashable] | None,
) -> Choices:
    """The same voters, after variables are set or shifted and parties withdraw."""
    for option, changes in (("values", values), ("shifts", shifts)):
        if not isinstance(changes or {}, Mapping):
            raise InputError(f"{option} must be a dict by variable name, not {changes!r}.")
        for name, change in (changes or {}).items():
            check_option("variable of this model", name, terms.variables)
            column = _changed_column(choices, name, change, is_shift=option == "shifts")
            choices = choices._assign({name: column})
    if without is None:
        return choices
    gone = [party_position(choices.alternatives, party) for party in as_names(without)]  # type: ignore[arg-type]
    kept = ~np.isin(choices._alternative_codes, gone)
    stranded = np.bincount(choices._voter_codes[kept], minlength=len(choices)) == 0
    if stranded.any():
        raise InputError(f"That leaves no party for voter {listing(choices.voters[stranded], 3)}.")
    return dataclasses.replace(
        choices,
        _voter_codes=choices._voter_codes[kept],
        _alternative_codes=choices._alternative_codes[kept],
        _by_row=choices._by_row[kept].reset_index(drop=True),
    )


def _changed_column(choices: Choices, name: str, change: Any, is_shift: bool) -> pd.Series:
    column = choices._per_row(name)[name]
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
        rows = choices._alternative_codes == party_position(choices.alternatives, party)
        entries[rows] = entries[rows] + value if is_shift else value
    if column.dtype.kind == "b" and not is_shift and np.isin(entries, [0, 1]).all():
        return pd.Series(entries.astype(bool))
    if is_shift:
        return pd.Series(_not_past_zero(choices, column, entries.astype(float)))
    if column.dtype == "category" and set(entries) <= set(column.cat.categories):
        return pd.Series(entries, dtype=column.dtype)
    return pd.Series(entries).infer_objects()


def _not_past_zero(choices: Choices, column: pd.Series, shifted: np.ndarray) -> np.ndarray:
    """A party comes no nearer than the voter's own position, where minus the distance is zero."""
    if column.name in (choices._layout.get("distances") or {}):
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


class Contrast(NamedTuple):
    """Two versions of a column, by row. An effect is the change in probability over ``step``."""

    label: str
    change: str
    before: pd.Series
    after: pd.Series
    step: np.ndarray


def contrasts(terms: Terms, column: pd.Series) -> Iterator[Contrast]:
    """How a variable is varied for its marginal effect."""
    name, ones = str(column.name), np.ones(len(column))
    role = terms.role(name)
    if role == "category" or is_categorical(column) or column.isin([0, 1]).all():
        first, *others = column.drop_duplicates().sort_values().index
        for other in others:
            versions = [
                column[np.full(len(column), at)].set_axis(column.index) for at in (first, other)
            ]
            label = name if len(others) == 1 else f"{name}: {column[other]}"
            low, high = (_shown(column[at]) for at in (first, other))
            yield Contrast(label, f"{low} to {high}", *versions, ones)  # type: ignore[call-arg]
    elif column.dtype.kind == "M":
        yield Contrast(name, "plus 1 day", column, column + pd.Timedelta(days=1), ones)
    elif role == "threshold":
        yield Contrast(name, "plus 1", column, column + 1, ones)  # a threshold has no slope
    elif column.max() > column.min():
        # Within the observed range, outside which a spline or a logarithm may not exist.
        column, reach = column.astype(float), 1e-5 * column.astype(float).std()
        low, high = (column - reach).clip(column.min()), (column + reach).clip(None, column.max())
        yield Contrast(name, "slope", low, high, (high - low).to_numpy())


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def average_effect(
    problem: Problem, choices: Choices, name: str, contrast: Contrast, draws: np.ndarray, own: bool
) -> np.ndarray:
    """Draws by parties. With ``own``, each party's effect comes from changing its value alone."""
    column, parties = choices._per_row(name)[name], range(len(choices.alternatives))
    steps = choices._spread(contrast.step, np.inf)
    weights = choices._weights / choices._weights.sum()

    def effect(rows: np.ndarray, step: np.ndarray) -> np.ndarray:
        before, after = (
            shares(
                problem, choices._assign({name: version.where(rows, column)}), weights / step, draws
            )
            for version in (contrast.before, contrast.after)
        )
        return after - before

    if not own:
        return effect(np.ones(len(column), bool), steps.min(axis=1))
    effects = [effect(choices._alternative_codes == j, steps[:, j])[:, j] for j in parties]
    return np.stack(effects, axis=1)
