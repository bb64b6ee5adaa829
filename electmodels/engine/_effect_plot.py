"""Curves of predicted probabilities, with their bands."""

from collections.abc import Hashable, Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from electmodels._plotting import LINES, MARKERS, colour, row_name, series_name, styled


@styled
def effect_plot(
    curves: Mapping[Hashable, pd.DataFrame],
    is_categorical: bool,
    by: list[str],
    level: float,
    axes: Axes | None,
) -> Figure:
    """Each group's table is indexed by the variable, and by the answer where there are several."""
    axes = plt.subplots(figsize=(7.5, 4.5))[1] if axes is None else axes
    series = []
    for group, (label, table) in enumerate(curves.items()):
        if table.index.nlevels == 1:
            series.append((row_name(label), table, group, group))
            continue
        for shade, (answer, rows) in enumerate(table.groupby("answer", sort=False)):
            name = f"{answer}, {row_name(label)}" if by else str(answer)
            series.append((name, rows.droplevel("answer"), shade, group))
    for number, (name, table, shade, group) in enumerate(series):
        ends, label = (table["lower"], table["upper"]), series_name(name)
        if is_categorical:
            places = np.arange(len(table)) + (number - (len(series) - 1) / 2) * 0.5 / len(series)
            axes.vlines(places, *ends, color=colour(shade))
            marker = MARKERS[group % len(MARKERS)]
            axes.plot(places, table["estimate"], marker, color=colour(shade), label=label)
            axes.set_xticks(range(len(table)), map(str, table.index))
            axes.tick_params("x", labelrotation=90 * (len(table) > 8))
        else:
            axes.fill_between(table.index, *ends, color=colour(shade), alpha=0.2, linewidth=0)
            line = LINES[group % len(LINES)]
            axes.plot(table.index, table["estimate"], line, color=colour(shade), label=label)
    axes.set(xlabel=table.index.name, ylabel=f"Mean probability, with {100 * level:g}% interval")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    if len(series) > 1:
        axes.legend(title=", ".join(by), loc="upper left", bbox_to_anchor=(1, 1))
    figure = axes.get_figure(root=True)
    assert figure is not None
    return figure
