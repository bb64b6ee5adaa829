"""The fingerprint, the units, and the estimates across groups."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from electmodels._plotting import COLOURS, canvas, own_colour, palette, panel_grid, row_name, styled
from electmodels._types import Colours
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._baselines import Baseline
from electmodels.models.fraud._simulation import simulated
from electmodels.models.fraud._wording import ORDINARY_POLITICS

_MOST_NAMED = 40


@styled
def fingerprint(
    baseline: Baseline,
    point: np.ndarray,
    units: Units,
    leader: Hashable,
    seed: int,
    ax: Axes | None,
    colours: Colours,
) -> Figure:
    units = units.take(units.canonical_order())
    panels = {"Observed": units}
    for title, at in [("from the fit", point), ("without its pattern", np.r_[0, 0, point[2:]])]:
        panels[f"Simulated {title}"] = simulated(baseline, at, units, np.random.default_rng(seed))[
            0
        ]
    edges = np.linspace(0, 1, int(np.clip(len(units.valid) ** 0.4, 25, 100)) + 1)
    counts = [
        np.histogram2d(shown.leader / shown.valid, shown.valid / shown.eligible, [edges, edges])[0]
        for shown in panels.values()
    ]
    scale = LogNorm(1, max(np.max(counts), 10))
    figure, row = panel_grid(3, 3.45, 3.1, ax=ax, sharex=True, sharey=True)
    own = own_colour(leader, colours)
    shades = None if own is None else LinearSegmentedColormap.from_list("", ["0.92", own])
    for axes, title, count in zip(row, panels, counts, strict=True):
        mesh = axes.pcolormesh(edges, edges, count, norm=scale, cmap=shades, rasterized=True)
        _turnout_by_share(axes, title)
    row[0].set_ylabel(f"Share of {leader}")
    figure.colorbar(mesh, ax=row, label="Units", shrink=0.85)
    return figure


@styled
def unit_plot(units: pd.DataFrame, leader: Hashable, ax: Axes | None) -> Figure:
    used = units.dropna(subset="p_none").sort_values("p_none", ascending=False)
    figure, axes = canvas(ax, (6.8, 5.4))
    points = axes.scatter(
        used["valid"] / used["eligible"],
        used["leader"] / used["valid"],
        c=1 - used["p_none"],
        s=np.clip(20_000 / max(len(used), 1), 0.6, 22),
        vmin=0,
        vmax=1,
        linewidths=0,
        cmap=ListedColormap(colormaps["plasma"](np.linspace(0, 0.85, 256))),
        clip_on=False,
        rasterized=True,
    )
    _turnout_by_share(axes, "Stations that fit the pattern (which is not proof of fraud)")
    axes.set_ylabel(f"Share of {leader}")
    figure.colorbar(points, label="Probability of being in the pattern, under the model")
    return figure


@styled
def group_plot(summary: pd.DataFrame, ax: Axes | None, colours: Colours) -> Figure:
    table = summary.dropna(subset="fraud_share").sort_values("fraud_share", ascending=False)
    named = len(table) <= _MOST_NAMED
    figure, axes = canvas(ax, (7.5, 1.9 + 0.22 * len(table) if named else 6))
    ranks = np.arange(1, len(table) + 1)
    for flagged, label, colour in [(False, "not flagged", "0.55"), (True, "flagged", COLOURS[1])]:
        shown = (table["significant"] == flagged).to_numpy()
        rows = table[shown]
        ends = rows["fraud_share_lower"], rows["fraud_share_upper"]
        shades = [own_colour(group, colours) or colour for group in rows.index]
        axes.hlines(ranks[shown], *ends, color=shades, lw=1.5 if named else 0.6, alpha=0.6)
        marker, size = "D" if flagged else "o", 5 if named else 2.5
        label = f"{label} ({len(rows):,})"
        axes.plot(rows["fraud_share"], ranks[shown], marker, ms=size, label=label, color=colour)
    axes.axvline(ORDINARY_POLITICS, color="0.2", ls=":", lw=1, label="the paper's rule of thumb")
    groups = ", ".join(map(str, table.index.names))
    if named:
        axes.set_yticks(ranks, [row_name(label) for label in table.index])
    else:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set(
        title=f"The pattern by {groups} (a flag is not proof of fraud)",
        xlabel="Share of valid votes in the pattern, with 95% interval",
        ylabel=groups if named else "Rank",
        ylim=(len(table) * 1.01 + 0.6, 0.4 - len(table) * 0.01),
    )
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


@styled
def totals_plot(
    fraud: np.ndarray,
    honest: np.ndarray,
    reported: float,
    leader: Hashable,
    ax: Axes | None,
    colours: Colours,
) -> Figure:
    figure, row = panel_grid(2, 3.9, 2.5, ax=ax, sharey=True)
    labels = "Share of valid votes in the pattern", f"Share of {leader} without them"
    for axes, draws, label in zip(row, (fraud, honest), labels, strict=True):
        axes.hist(draws, bins=40, alpha=0.7, color=palette([leader], colours)[0])
        axes.axvspan(*np.quantile(draws, [0.025, 0.975]), color="0.92", zorder=0)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.set_xlabel(label)
    row[0].set(ylabel="Draws", title="Posterior, with its 95% interval shaded")
    row[1].set_title(f"Reported share: {reported:.1%}")
    return figure


def _turnout_by_share(axes: Axes, title: str) -> None:
    axes.set(title=title, xlabel="Turnout", xlim=(0, 1), ylim=(0, 1), aspect="equal")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
