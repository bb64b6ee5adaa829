"""From a wide or long table to the fields of ``Choices``, and the reasons to leave voters out."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_option, listing
from electmodels.data._columns import (
    as_names,
    as_table,
    exclusion_reasons,
    label_key,
    matched_columns,
    numeric_column,
    plain_columns,
    require_columns,
    weight_column,
    with_columns,
)
from electmodels.data._designs import read_design
from electmodels.data._values import as_numbers

Reading = tuple[dict[str, Any], np.ndarray]

_MISSING, _UNLISTED = -1, -2
_MAX_PARTIES = 1000
_POWERS = {"absolute": 1, "squared": 2}
_TRUTH = {"1": 1.0, "true": 1.0, "yes": 1.0, "0": 0.0, "false": 0.0, "no": 0.0, "": np.nan}


def read_wide(
    table: pd.DataFrame,
    choice: str | None,
    alternatives: Any,
    design: dict[str, Any] | None,
    **layout: Any,
) -> Reading:
    table = _checked(table, layout, choice, layout["voter"])
    if choice is None and alternatives is None:
        raise InputError("Give the choice column, or the alternatives, or both.")
    parties = _parties(alternatives, None if choice is None else table[choice], "alternative")
    voters = table.index if layout["voter"] is None else _unique_ids(table[layout["voter"]])

    def by_party(source: Any, what: str) -> pd.Series:
        return _by_party(table, source, parties, what)

    columns = {name: by_party(source, name) for name, source in (layout["varying"] or {}).items()}
    columns |= _distances(
        layout,
        lambda own: np.repeat(numeric_column(table, own), len(parties)),
        lambda source, what: _by_party(table, source, parties, what, as_number=True),
    )
    voter_codes, codes = np.divmod(np.arange(len(table) * len(parties)), len(parties))
    if "alternative" not in table.columns:
        columns.setdefault("alternative", pd.Categorical.from_codes(codes, parties))
    offered = np.ones(len(codes))
    if layout["available"] is not None:
        offered = _truth(by_party(layout["available"], "available"), "available")
    weights = weight_column(table, layout["weights"])
    return _assembled(
        design=design and read_design(table, weights, **design),
        voters=voters,
        parties=parties,
        voter_codes=voter_codes,
        codes=codes,
        offered=offered,
        by_row=pd.DataFrame(columns, index=range(len(codes))),
        by_voter=table.drop(columns=list(columns), errors="ignore").reset_index(drop=True),
        votes=None if choice is None else table[choice],
        weights=weights,
        layout=layout,
    )


def read_long(
    table: pd.DataFrame,
    chosen: str | None,
    alternatives: Any,
    design: dict[str, Any] | None,
    **layout: Any,
) -> Reading:
    voter, alternative = layout["voter"], layout["alternative"]
    table = _checked(table, layout, chosen, voter, alternative, layout["available"])
    require_columns(table, [voter, alternative])
    parties = _parties(alternatives, table[alternative], alternative)
    voter_codes, voters = _sorted_codes(table[voter])
    codes = _party_codes(table[alternative], parties)
    for name, gaps in ((voter, voter_codes < 0), (alternative, codes == _MISSING)):
        if gaps.any():
            raise InputError(f"Column {name!r} is empty in row {table.index[gaps][0]}.")
    order = np.lexsort((codes, voter_codes))
    table, voter_codes, codes = table.take(order), voter_codes[order], codes[order]
    repeated = np.flatnonzero(
        (np.diff(voter_codes) == 0) & (np.diff(codes) == 0) & (codes[1:] >= 0)
    )
    if len(repeated):
        raise InputError(
            f"Voter {listing([voters[voter_codes[repeated[0]]]])} has more than one row for "
            f"{listing([parties[codes[repeated[0]]]])}. Do the ids repeat across waves or files?"
        )

    def positions(source: Any, what: str) -> pd.Series:
        if isinstance(source, Mapping):
            return pd.Series(np.array(_for_each(source, parties, what), object)[codes.clip(0)])
        return pd.Series(numeric_column(table, source))

    columns = _distances(layout, lambda own: numeric_column(table, own), positions)
    offered = np.ones(len(table))
    if layout["available"] is not None:
        offered = _truth(table[layout["available"]], layout["available"])
    weights = pd.DataFrame({layout["weights"]: weight_column(table, layout["weights"])})
    votes = None if chosen is None else _votes(table, chosen, alternative, voter_codes, voters)
    if parties.dtype.kind in "iufb":  # a party is a label, whatever its code
        columns[alternative] = pd.Categorical(parties[codes.clip(0)])
    elif not table[alternative].array.equals(parties[codes.clip(0)].array):
        columns[alternative] = parties[codes.clip(0)].array
    by_voter = per_voter(weights, voter_codes, voters).iloc[:, 0].to_numpy()
    named = [name for names in (design or {}).values() if names for name in as_names(names)]
    drawn = per_voter(plain_columns(table, named), voter_codes, voters).set_axis(voters)
    return _assembled(
        design=design and read_design(drawn, by_voter, **design),
        voters=voters,
        parties=parties,
        voter_codes=voter_codes,
        codes=codes,
        offered=np.where(codes >= 0, offered, 0),
        by_row=with_columns(table.reset_index(drop=True), columns),
        by_voter=pd.DataFrame(index=range(len(voters))),
        votes=votes,
        weights=by_voter,
        layout=layout,
    )


def read_alike(table: pd.DataFrame, parties: pd.Index, layout: dict[str, Any]) -> Reading:
    """New voters, who need no vote, no weight, and in a wide table no id."""
    table = as_table(table, "The new data")
    is_long = "alternative" in layout
    table = matched_columns(table, [layout["weights"], layout["voter"], layout.get("alternative")])
    optional = ["weights"] if is_long else ["weights", "voter"]
    layout = layout | {name: None for name in optional if layout[name] not in table.columns}
    if layout["weights"] and not (numeric_column(table, layout["weights"]) > 0).any():
        layout["weights"] = None
    if not is_long:
        return read_wide(table, None, parties, None, **layout)
    require_columns(table, [layout["alternative"]])
    known_parties(table[layout["alternative"]], parties)
    return read_long(table, None, parties, None, **layout)


def known_parties(labels: pd.Series, parties: pd.Index) -> np.ndarray:
    codes = _party_codes(labels, parties)
    if (codes == _UNLISTED).any():
        raise InputError(
            f"The new data have a party that the fit never saw: "
            f"{listing(labels[codes == _UNLISTED].unique())}. It knows {listing(parties)}."
        )
    return codes


def per_voter(rows: pd.DataFrame, voter_codes: np.ndarray, voters: pd.Index) -> pd.DataFrame:
    """Each voter's first row, once every column is known to be constant within a voter."""
    first = np.searchsorted(voter_codes, np.arange(len(voters)))
    for name, column in rows.items():
        values = column.to_numpy() if column.dtype.kind in "iub" and not column.hasnans else None
        values = pd.factorize(column)[0] if values is None else values
        differs = values != values[first][voter_codes]
        if differs.any():
            raise InputError(
                f"Column {name!r} must be the same in all of a voter's rows, but it varies for "
                f"voter {listing(voters[np.unique(voter_codes[differs])], most=3)}."
            )
    return rows.take(first).reset_index(drop=True)


def _checked(table: pd.DataFrame, layout: dict[str, Any], *columns: str | None) -> pd.DataFrame:
    table = as_table(table)
    if not len(table):
        raise InputError("The table has no rows.")
    table = matched_columns(table, columns)
    plain = plain_columns(table, [name for name in columns if name is not None])
    table = with_columns(table, {name: column.array for name, column in plain.items()})
    check_option("metric", layout["metric"], _POWERS)
    for option in ("varying", "distances"):
        if not isinstance(layout.get(option) or {}, Mapping):
            raise InputError(f"{option} must be a dict by variable name, not {layout[option]!r}.")
    return table


def _assembled(
    *,
    design: Any,
    voters: pd.Index,
    parties: pd.Index,
    voter_codes: np.ndarray,
    codes: np.ndarray,
    offered: np.ndarray,
    by_row: pd.DataFrame,
    by_voter: pd.DataFrame,
    votes: pd.Series | None,
    weights: np.ndarray,
    layout: dict[str, Any],
) -> Reading:
    def count(rows: np.ndarray) -> np.ndarray:
        return np.bincount(voter_codes[rows], minlength=len(voters))

    kept = offered == 1
    rules = {"a missing availability": count(np.isnan(offered)) > 0}
    chosen = None
    if votes is not None:
        chosen = _party_codes(votes, parties)
        impossible = (chosen >= 0) & (count((offered == 0) & (codes == chosen[voter_codes])) > 0)
        if impossible.any():
            raise InputError(
                f"Voter {listing(voters[impossible], most=3)} chose a party that is not in that "
                "voter's choice set."
            )
        others = listing(sorted(set(map(str, votes[chosen == _UNLISTED].unique()))), most=4)
        rules["a missing vote"] = chosen == _MISSING
        rules[f"a vote for an unlisted party ({others})"] = chosen == _UNLISTED
        rules["a weight of zero"] = weights == 0
    rules |= {"a missing weight": np.isnan(weights), "no available party": count(kept) == 0}
    fields = {
        "voters": voters,
        "alternatives": parties,
        "voter_codes": voter_codes[kept],
        "alternative_codes": codes[kept],
        "by_row": by_row if kept.all() else by_row[kept].reset_index(drop=True),
        "by_voter": by_voter,
        "chosen": chosen,
        "weights": weights,
        "layout": layout,
        "design": design,
    }
    return fields, exclusion_reasons(rules)


def _sorted_codes(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    codes, labels = pd.factorize(column, sort=True)
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.astype(labels.categories.dtype)
    return codes, labels.rename(column.name)


def _unique_ids(column: pd.Series) -> pd.Index:
    ids = pd.Index(column)
    if ids.has_duplicates:
        raise InputError(
            f"Voter {listing(ids[ids.duplicated()].unique(), most=3)} has more than one row. For a "
            "table with a row per voter and party, use Choices.from_long."
        )
    return ids


def _parties(given: Any, column: pd.Series | None, name: Hashable) -> pd.Index:
    if given is not None:
        if not pd.api.types.is_list_like(given, allow_sets=False):
            raise InputError(f"alternatives must be a list of parties, not {given!r}.")
        labels = list(given)
    else:
        codes, found = _sorted_codes(column)
        counts = np.bincount(codes[codes >= 0], minlength=len(found))
        # The commonest spelling of each party stands for the others.
        spelling = {label_key(found[at]): at for at in np.argsort(counts, kind="stable")}
        labels = [found[at] for at in sorted(at for key, at in spelling.items() if key)]
        labels = [label.strip() if isinstance(label, str) else label for label in labels]
        if all(isinstance(label, float) and label.is_integer() for label in labels):
            labels = [int(label) for label in labels]
    if len({label_key(label) for label in labels}) < len(labels):
        raise InputError(f"The alternatives name a party twice: {listing(labels, most=20)}.")
    if not 2 <= len(labels) <= _MAX_PARTIES:
        raise InputError(
            f"A choice needs from 2 to {_MAX_PARTIES:,} parties, but there are {len(labels):,}: "
            f"{listing(labels, most=4)}."
        )
    return pd.Index(labels, name=name)


def _party_codes(column: pd.Series, parties: pd.Index) -> np.ndarray:
    known = {"": _MISSING} | {label_key(party): code for code, party in enumerate(parties)}
    codes, labels = pd.factorize(column)
    return np.array([*(known.get(label_key(label), _UNLISTED) for label in labels), _MISSING])[
        codes
    ]


def _truth(column: pd.Series, name: str) -> np.ndarray:
    """A yes-or-no column as 1, 0 and NaN."""
    codes, labels = pd.factorize(column)
    strange = [label for label in labels if label_key(label) not in _TRUTH]
    if strange:
        raise InputError(f"{name!r} must hold 0 and 1, or true and false, not {listing(strange)}.")
    return np.array([*(_TRUTH[label_key(label)] for label in labels), np.nan])[codes]


def _votes(
    table: pd.DataFrame, chosen: str, alternative: str, voter_codes: np.ndarray, voters: pd.Index
) -> pd.Series:
    """The party that each voter of a long table chose, or a missing value."""
    labels = pd.Index(list({label_key(label) for label in table[alternative].unique()}))
    spellings = {label_key(label) for label in table[chosen].dropna().unique()}
    # Where the parties are 0 and 1, a flag differs between a voter's rows and a name does not.
    may_be_flags = spellings <= set(_TRUTH)
    if may_be_flags and spellings <= set(labels):
        may_be_flags = (table[chosen].groupby(voter_codes).nunique() > 1).any()
    if spellings & set(labels) and not may_be_flags:  # the column names the party
        votes = per_voter(table[[chosen]], voter_codes, voters)[chosen]
        named = _party_codes(table[chosen], labels)
        flags = np.where(named < 0, np.nan, named == _party_codes(table[alternative], labels))
    else:
        flags, votes = _truth(table[chosen], chosen), None
    counts = np.bincount(voter_codes[flags == 1], minlength=len(voters))
    unsure = np.bincount(voter_codes[np.isnan(flags)], minlength=len(voters)) > 0
    for what, wrong in (("no", (counts == 0) & ~unsure), ("more than one", counts > 1)):
        if wrong.any():
            raise InputError(
                f"Voter {listing(voters[wrong], most=5)} has {what} chosen row. Each voter must "
                f"have exactly one in {chosen!r}."
            )
    if votes is None:
        picked = table[alternative][flags == 1].set_axis(voter_codes[flags == 1])
        votes = picked.reindex(range(len(voters)))
    return votes


def _for_each(source: Mapping[Any, Any], parties: pd.Index, what: str) -> list[Any]:
    entries = {label_key(party): entry for party, entry in source.items()}
    absent = [party for party in parties if label_key(party) not in entries]
    if absent:
        raise InputError(f"{what!r} has no entry for {listing(absent)}.")
    return [entries[label_key(party)] for party in parties]


def _by_party(
    table: pd.DataFrame, source: Any, parties: pd.Index, what: str, as_number: bool = False
) -> pd.Series:
    """A wide table's variable, with one entry per voter and party."""
    if isinstance(source, str) and "{}" in source:
        entries = [source.replace("{}", str(party)) for party in parties]
    elif isinstance(source, Mapping):
        entries = _for_each(source, parties, what)
    else:
        raise InputError(
            f"{what!r} needs a pattern with {{}} for the party, such as '{what}_{{}}', or a dict "
            f"from party to column, not {source!r}."
        )
    names = [entry for entry in entries if not isinstance(entry, Real)]
    table = plain_columns(table, names)
    pieces = [
        pd.Series(np.full(len(table), entry)) if isinstance(entry, Real) else table[entry]
        for entry in entries
    ]
    if as_number or any(piece.dtype.kind in "iufb" and piece.notna().any() for piece in pieces):
        # A stray word in one party's column would otherwise turn the numbers into categories.
        return pd.Series(np.stack(list(map(as_numbers, pieces)), axis=1).ravel())
    order = np.arange(len(parties) * len(table)).reshape(len(parties), -1).T.ravel()
    return pd.concat(pieces, ignore_index=True).take(order).reset_index(drop=True)


def _distances(
    layout: dict[str, Any],
    own_positions: Callable[[str], np.ndarray],
    party_positions: Callable[[Any, str], pd.Series],
) -> dict[str, Any]:
    columns = {}
    for name, pair in (layout["distances"] or {}).items():
        if isinstance(pair, str) or not isinstance(pair, Sequence) or len(pair) != 2:
            raise InputError(
                f"The distance {name!r} needs a pair, the voter's position and the parties', such "
                f"as ('{name}_self', '{name}_{{}}'), not {pair!r}."
            )
        parties = numeric_column(party_positions(pair[1], name).to_frame(name), name)
        columns[name] = -(np.abs(own_positions(pair[0]) - parties) ** _POWERS[layout["metric"]])
    return columns
