"""The vote surface of Gill and Casella's Figure 3, and positions by issue."""

from collections.abc import Hashable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from electmodels._plotting import canvas, look, palette, panel_grid, series_name, styled
from electmodels._types import Colours

_MEASURES = {"share": "Vote share", "margin": "Margin", "coalition": "Coalition's share"}


def _styles(candidates: pd.Index, colours: Colours) -> list[dict[str, Any]]:
    return [
        look(number) | {"color": shade, "label": series_name(candidates[number])}
        for number, shade in enumerate(palette(candidates, colours))
    ]


@styled
def surface_plot(
    surface: pd.Series,
    positions: pd.DataFrame,
    voters: pd.DataFrame,
    candidate: Hashable,
    optima: pd.DataFrame | None,
    ax: Axes | None,
    colours: Colours,
) -> Figure:
    """The user's axes get the contours without the relief."""
    issues, styles = list(surface.index.names), _styles(positions.index, colours)
    if len(issues) == 1 or ax is not None:
        figure, axes = canvas(ax, (7.5, 4.2))
    else:
        figure = plt.figure(figsize=(11, 5))
        _draw_relief(figure.add_subplot(121, projection="3d"), surface)
        axes = figure.add_subplot(122)
    if len(issues) == 1:
        _draw_curve(axes, surface, positions, voters, styles)
    else:
        _draw_contours(axes, surface, positions, voters, styles)
        # With further issues, the other optima lie outside this slice.
        if optima is not None and len(optima) > 1 and len(optima.columns) == 2:
            lesser = optima[issues].to_numpy()[1:].T
            axes.plot(*lesser, "x", color="black", label="other local maxima")
    sliced = " (other issues held fixed)" if len(positions.columns) > len(issues) else ""
    title = f"Expected {_MEASURES[surface.name].lower()} of {candidate} at each position{sliced}"
    if ax is None:
        figure.suptitle(title)
        figure.legend(loc="outside lower center", ncols=6)
    else:
        axes.set_title(title)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3)
    return figure


def _draw_curve(
    axes: Axes, curve: pd.Series, positions: pd.DataFrame, voters: pd.DataFrame, styles: list[dict]
) -> None:
    issue = curve.index.name
    axes.plot(curve.index, curve.to_numpy(), color="black")
    axes.plot(voters[issue], np.zeros(len(voters)), "|", color="0.5", alpha=0.4, label="voters")
    for place, style in zip(positions[issue], styles, strict=True):
        axes.axvline(place, linestyle="--").set(**style | {"marker": ""})
    axes.set(xlabel=str(issue), ylabel=_MEASURES[curve.name])
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _draw_relief(relief: Any, surface: pd.Series) -> None:
    table = surface.unstack(0)
    across, up = np.meshgrid(table.columns, table.index)
    relief.plot_surface(across, up, table.to_numpy(), cmap="viridis", rcount=61, ccount=61)
    relief.set(xlabel=str(table.columns.name), ylabel=str(table.index.name))
    relief.zaxis.set_major_formatter(PercentFormatter(1))
    for axis in (relief.xaxis, relief.yaxis, relief.zaxis):
        axis.set_major_locator(MaxNLocator(4))
    relief.tick_params(axis="z", pad=7)
    relief.set_box_aspect(None, zoom=0.9)


def _draw_contours(
    axes: Axes,
    surface: pd.Series,
    positions: pd.DataFrame,
    voters: pd.DataFrame,
    styles: list[dict],
) -> None:
    issues, table = list(surface.index.names), surface.unstack(0)
    filled = axes.contourf(table.columns, table.index, table.to_numpy(), levels=14)
    axes.figure.colorbar(filled, ax=axes, format=PercentFormatter(1), label=_MEASURES[surface.name])
    places = voters[issues].dropna().value_counts()
    sizes = 8 + 100 * (places.to_numpy() - places.min()) / places.max()
    xs, ys = places.index.to_frame().to_numpy().T
    axes.scatter(xs, ys, s=sizes, c="white", edgecolors="0.3", linewidths=0.4, label="voters")
    for place, style in zip(positions[issues].to_numpy(), styles, strict=True):
        axes.plot(*place, markersize=10, markeredgecolor="white", linestyle="", **style)
    axes.set(xlabel=str(issues[0]), ylabel=str(issues[1]))


@styled
def positions_plot(
    positions: pd.DataFrame,
    voters: pd.DataFrame,
    ax: Axes | None,
    colours: Colours,
    *,
    title: str,
    origins: pd.DataFrame | None = None,
    intervals: pd.DataFrame | None = None,
) -> Figure:
    rows, count = np.arange(len(positions.columns)), len(positions)
    figure, axes = canvas(ax, (8, min(1.8 + len(rows) * (0.2 + 0.1 * count), 60)))
    low, high = voters.quantile([0.25, 0.75]).to_numpy()
    axes.barh(rows, high - low, 0.8, low, color="0.9", label="middle half of voters")
    axes.vlines(voters.mean(), rows - 0.4, rows + 0.4, color="0.4", label="mean voter")
    least = 0.02 * np.nanmax(voters.max() - voters.min())
    for number, style in enumerate(_styles(positions.index, colours)):
        name, place = positions.index[number], positions.iloc[number]
        heights = rows + (number - (count - 1) / 2) * 0.7 / count
        if intervals is not None and "lower" in intervals and name in intervals.index:
            ends = intervals.loc[name]
            axes.hlines(heights, ends["lower"], ends["upper"], color=style["color"], linewidth=2)
        if origins is not None and name in origins.index:
            arrow = {"arrowstyle": "->", "color": style["color"], "alpha": 0.6, "shrinkB": 4}
            for start, end, height in zip(origins.loc[name], place, heights, strict=True):
                axes.update_datalim([(start, height)])
                if abs(end - start) > least:
                    axes.annotate("", (end, height), (start, height), arrowprops=arrow)
        axes.plot(place.to_numpy(), heights, linestyle="", **style)
    axes.use_sticky_edges = False
    axes.set_yticks(rows, [str(issue) for issue in positions.columns])
    axes.set(title=title, xlabel="Position", ylim=(len(rows) - 0.5, -0.5))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


@styled
def history_plot(history: pd.DataFrame, ax: Any, colours: Colours) -> Figure:
    styles = _styles(history.index.unique(1), colours)
    figure, panels = panel_grid(len(history.columns), 4, 2.6, ax=ax, sharex=True)
    for issue, axes in zip(history.columns, panels, strict=True):
        paths = history[issue].to_numpy().reshape(-1, len(styles)).T
        for path, style in zip(paths, styles, strict=True):
            axes.plot(path, markersize=3, linewidth=1, **style)
        axes.set(xlabel="Round of best responses", ylabel=str(issue))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    panels[-1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure
