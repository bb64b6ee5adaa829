"""The vote surface of Gill and Casella's Figure 3, and positions by issue."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from electmodels._plotting import colour, look, series_name, styled


@styled
def surface_plot(
    surface: pd.Series,
    positions: pd.DataFrame,
    voters: pd.DataFrame,
    candidate: Any,
    optima: pd.DataFrame | None = None,
) -> Figure:
    issues = list(surface.index.names)
    if len(issues) == 1:
        figure, axes = plt.subplots(figsize=(7.5, 4.2))
        _draw_curve(axes, surface, positions, voters)
    else:
        figure = plt.figure(figsize=(11, 5))
        relief, axes = figure.add_subplot(121, projection="3d"), figure.add_subplot(122)
        _draw_surface(relief, axes, surface, positions, voters)
        # With further issues, the other optima lie outside this slice.
        if optima is not None and len(optima) > 1 and len(optima.columns) == 2:
            lesser = optima[issues].to_numpy()[1:].T
            axes.plot(*lesser, "x", color="black", label="other local maxima")
    sliced = " (other issues held fixed)" if len(positions.columns) > len(issues) else ""
    figure.suptitle(f"Expected vote share of {candidate} at each position{sliced}")
    figure.legend(loc="outside lower center", ncols=6)
    return figure


def _draw_curve(
    axes: Axes, curve: pd.Series, positions: pd.DataFrame, voters: pd.DataFrame
) -> None:
    issue = curve.index.name
    axes.plot(curve.index, curve.to_numpy(), color="black")
    axes.plot(voters[issue], np.zeros(len(voters)), "|", color="0.5", alpha=0.4, label="voters")
    for number, (name, place) in enumerate(positions[issue].items()):
        axes.axvline(place, color=colour(number), linestyle="--", label=series_name(name))
    axes.set(xlabel=str(issue), ylabel="Vote share")
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _draw_surface(
    relief: Any, axes: Axes, surface: pd.Series, positions: pd.DataFrame, voters: pd.DataFrame
) -> None:
    issues, table = list(surface.index.names), surface.unstack(0)
    across, up = np.meshgrid(table.columns, table.index)
    labels = {"xlabel": str(issues[0]), "ylabel": str(issues[1])}
    relief.plot_surface(across, up, table.to_numpy(), cmap="viridis", rcount=61, ccount=61)
    relief.set(**labels)
    relief.zaxis.set_major_formatter(PercentFormatter(1))
    for axis in (relief.xaxis, relief.yaxis, relief.zaxis):
        axis.set_major_locator(MaxNLocator(4))
    relief.tick_params(axis="z", pad=7)
    relief.set_box_aspect(None, zoom=0.9)
    filled = axes.contourf(across, up, table.to_numpy(), levels=14)
    axes.figure.colorbar(filled, ax=axes, format=PercentFormatter(1), label="Vote share")
    places = voters[issues].dropna().value_counts()
    sizes = 8 + 100 * (places.to_numpy() - places.min()) / places.max()
    xs, ys = places.index.to_frame().to_numpy().T
    axes.scatter(xs, ys, s=sizes, c="white", edgecolors="0.3", linewidths=0.4, label="voters")
    for number, (name, place) in enumerate(positions[issues].iterrows()):
        style = {"markersize": 10, "markeredgecolor": "white", "linestyle": "", **look(number)}
        axes.plot(*place, label=series_name(name), **style)
    axes.set(**labels)


@styled
def positions_plot(
    positions: pd.DataFrame,
    voters: pd.DataFrame,
    *,
    title: str,
    origins: pd.DataFrame | None = None,
    intervals: pd.DataFrame | None = None,
) -> Figure:
    rows, count = np.arange(len(positions.columns)), len(positions)
    figure, axes = plt.subplots(figsize=(8, min(1.8 + len(rows) * (0.2 + 0.1 * count), 60)))
    low, high = voters.quantile([0.25, 0.75]).to_numpy()
    axes.barh(rows, high - low, 0.8, low, color="0.9", label="middle half of voters")
    axes.vlines(voters.mean(), rows - 0.4, rows + 0.4, color="0.4", label="mean voter")
    least = 0.02 * np.nanmax(voters.max() - voters.min())
    for number, (name, place) in enumerate(positions.iterrows()):
        heights = rows + (number - (count - 1) / 2) * 0.7 / count
        if intervals is not None and "lower" in intervals and name in intervals.index:
            ends = intervals.loc[name]
            axes.hlines(heights, ends["lower"], ends["upper"], color=colour(number), linewidth=2)
        if origins is not None and name in origins.index:
            arrow = {"arrowstyle": "->", "color": colour(number), "alpha": 0.6, "shrinkB": 4}
            for start, end, height in zip(origins.loc[name], place, heights, strict=True):
                axes.update_datalim([(start, height)])
                if abs(end - start) > least:
                    axes.annotate("", (end, height), (start, height), arrowprops=arrow)
        axes.plot(place.to_numpy(), heights, linestyle="", label=series_name(name), **look(number))
    axes.use_sticky_edges = False
    axes.set_yticks(rows, [str(issue) for issue in positions.columns])
    axes.set(title=title, xlabel="Position", ylim=(len(rows) - 0.5, -0.5))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


@styled
def history_plot(history: pd.DataFrame) -> Figure:
    issues, candidates = history.columns, history.index.unique(1)
    size = (8, min(1.4 + 1.4 * len(issues), 60))
    figure, panels = plt.subplots(len(issues), figsize=size, sharex=True, squeeze=False)
    for issue, axes in zip(issues, panels.flat, strict=True):
        paths = history[issue].to_numpy().reshape(-1, len(candidates)).T
        for number, (name, path) in enumerate(zip(candidates, paths, strict=True)):
            axes.plot(path, markersize=3, linewidth=1, label=series_name(name), **look(number))
        axes.set_ylabel(str(issue))
    axes.set_xlabel("Round")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    panels[0, 0].set_title("Positions after each round of best responses")
    panels[0, 0].legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure
