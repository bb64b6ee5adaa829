"""Predicted probabilities along a variable, and against what was observed."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from electmodels._plotting import LINES, MARKERS, canvas, palette, row_name, series_name, styled
from electmodels._types import Axes, Colours


@styled
def effect_plot(
    curves: Mapping[Hashable, pd.DataFrame],
    is_categorical: bool,
    by: list[str],
    level: float,
    ax: Axes,
    colours: Colours,
) -> Figure:
    """Each group's table is indexed by the variable, and by the answer where there are several."""
    figure, axes = canvas(ax)
    series = []
    for group, (label, table) in enumerate(curves.items()):
        if table.index.nlevels == 1:
            series.append((row_name(label), table, palette(curves, colours)[group], group))
            continue
        answers = table.index.unique(1)
        for answer, shade in zip(answers, palette(answers, colours), strict=True):
            name = f"{answer}, {row_name(label)}" if by else str(answer)
            series.append((name, table.xs(answer, level=1), shade, group))
    for number, (name, table, shade, group) in enumerate(series):
        ends = [table.get(end, table["estimate"]) for end in ("lower", "upper")]
        style = {"color": shade, "label": series_name(name)}
        if is_categorical:
            places = np.arange(len(table)) + (number - (len(series) - 1) / 2) * 0.5 / len(series)
            axes.vlines(places, *ends, color=shade)
            axes.plot(places, table["estimate"], MARKERS[group % len(MARKERS)], **style)
            axes.set_xticks(range(len(table)), map(str, table.index))
            axes.tick_params("x", labelrotation=90 * (len(table) > 8))
        else:
            axes.fill_between(table.index, *ends, color=shade, alpha=0.2, linewidth=0)
            axes.plot(table.index, table["estimate"], LINES[group % len(LINES)], **style)
    interval = f", with {100 * level:g}% interval" * ("lower" in table)
    axes.set(xlabel=table.index.name, ylabel=f"Mean probability{interval}")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    if len(series) > 1:
        axes.legend(title=", ".join(by), loc="upper left", bbox_to_anchor=(1, 1))
    return figure


@styled
def calibration_plot(table: pd.DataFrame, level: float, ax: Axes, colours: Colours) -> Figure:
    figure, axes = canvas(ax, (6, 5))
    axes.axline((table["predicted"].mean(),) * 2, slope=1, color="0.6", linewidth=0.8)
    answers = table.index.unique(0)
    for number, shade in enumerate(palette(answers, colours)):
        rows, name = table.xs(answers[number]), series_name(answers[number])
        axes.vlines(rows["predicted"], rows["lower"], rows["upper"], color=shade, linewidth=1)
        marker = MARKERS[number % len(MARKERS)]
        axes.plot(rows["predicted"], rows["observed"], marker, color=shade, label=name, ms=4)
    axes.set(xlabel="Predicted chance", ylabel=f"Observed share, with {100 * level:g}% interval")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    axes.legend(title=answers.name, loc="upper left")
    return figure
