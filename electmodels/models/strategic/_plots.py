"""Plots of strategic shares, flows and counterfactual results."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from electmodels._errors import InputError
from electmodels._plotting import interval_plot, own_colour
from electmodels._types import Axes, Colours
from electmodels.results._estimate import Estimate

_MOST_FLOWS = 12
_BOUNDS = ["estimate", "lower", "upper"]


def share_plot(result: Any, against: Any, ax: Axes, colours: Colours) -> Figure:
    shares = _by_method("_shares_by_method", result, against)
    return estimates_plot(shares, "Strategic voting by method", ax, colours)


def estimates_plot(
    shares: Mapping[Hashable, Estimate], title: str, ax: Axes, colours: Colours
) -> Figure:
    rows = [dataclasses.asdict(share) for share in shares.values()]
    return percent_plot(
        pd.DataFrame(rows, pd.Index(shares, tupleize_cols=False)), title, ax, colours
    )


def percent_plot(table: pd.DataFrame, title: str, ax: Axes, colours: Colours) -> Figure:
    return interval_plot(
        {"share": 100 * table[_BOUNDS]},
        title=title,
        xlabel="Strategic votes, % of voters, with 95% interval",
        ax=ax,
        colours=colours,
        reference=0,
    )


def flow_plot(result: Any, against: Any, ax: Axes, colours: Colours) -> Figure:
    """The largest flows between different parties, each in the colour of the party that gains."""
    tables = _by_method("_flows_by_method", result, against)
    estimates = pd.concat([table["estimate"] for table in tables.values()], axis=1)
    switches = estimates[[preference != vote for preference, vote in estimates.index]]
    largest = switches.max(axis=1).nlargest(_MOST_FLOWS).index
    labels = [f"{preference} → {vote}" for preference, vote in largest]
    gains = {
        label: own_colour(vote, colours) for label, (_, vote) in zip(labels, largest, strict=True)
    }
    return interval_plot(
        {name: 100 * t[_BOUNDS].reindex(largest).set_axis(labels) for name, t in tables.items()},
        title="Largest flows from sincere preference to vote",
        xlabel="% of all voters, with 95% interval",
        ax=ax,
        colours={**(colours or {}), **{label: own for label, own in gains.items() if own}},
        reference=0,
    )


def counterfactual_plot(shares: pd.DataFrame, ax: Axes, colours: Colours) -> Figure:
    scenarios = {name: 100 * shares[_BOUNDS].xs(name) for name in shares.index.unique("scenario")}
    order = scenarios["actual"]["estimate"].sort_values(ascending=False).index
    return interval_plot(
        {name: table.loc[order] for name, table in scenarios.items()},
        title="Vote shares if all voters were in one mode",
        xlabel="% of the sample's votes, with 95% interval",
        ax=ax,
        colours=colours,
        reference=0,
    )


def _by_method(quantity: str, result: Any, against: Any) -> dict[Any, Any]:
    """What each result shows. A repeated name is followed by the number of its result."""
    others = against if isinstance(against, list | tuple) else [against]
    merged: dict[str, Any] = {}
    for number, each in enumerate([result, *others], start=1):
        if not hasattr(each, quantity):
            raise InputError(f"This plot cannot show a {type(each).__name__} against the fit.")
        part = getattr(each, quantity)()
        merged |= {f"{k} ({number})" if k in merged else k: value for k, value in part.items()}
    return merged
