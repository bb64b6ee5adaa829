"""Reported, corrected and validated estimates side by side, and the other figures."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter
from scipy import stats

from electmodels._errors import InputError, unknown
from electmodels._plotting import LINES, interval_plot, palette, panel_grid, styled
from electmodels._types import Axes, Colours
from electmodels.data._columns import as_names
from electmodels.data._formulas import INTERCEPT
from electmodels.data._labels import Captions
from electmodels.engine._averages import By

Tables = Mapping[str, pd.DataFrame]


def coefficients(tables: Tables, captions: Captions, ax: Axes, colours: Colours) -> Figure:
    return interval_plot(
        captions.for_plot(tables),
        title="Coefficients of the outcome equation",
        xlabel="Coefficient and 95% interval",
        reference=0,
        ax=ax,
        colours=colours,
    )


def turnout(tables: Tables, what: str, by: By, ax: Axes, colours: Colours) -> Figure:
    return _in_points(tables, f"{what}{_by(by)}", "Per cent, with 95% interval", None, ax, colours)


def comparison(tables: Tables, covariate: str, by: By, ax: Axes, colours: Colours) -> Figure:
    title = f"Average predictive comparison for {covariate}{_by(by)}"
    return _in_points(
        tables, title, "Change in percentage points, with 95% interval", 0, ax, colours
    )


def misreport_rates(rates: pd.DataFrame, ax: Axes, colours: Colours) -> Figure:
    if rates.index.nlevels > 1:
        rates.index = [f"{true} reported as {said}" for true, said in rates.index]
    return _in_points(
        {"rate": rates}, "Misreport rates", "Per cent, with 95% interval", 0, ax, colours
    )


def misreport_effects(effects: pd.DataFrame, ax: Axes, colours: Colours) -> Figure:
    equations = effects.groupby("equation", sort=False)
    tables = {str(name): rows.droplevel("equation") for name, rows in equations}
    what = "misreporting" if len(tables) > 1 else f"{next(iter(tables))}ing".replace("re", "-re", 1)
    xlabel = "Change in its probability, in percentage points, with 95% interval"
    return _in_points(tables, f"Determinants of {what}", xlabel, 0, ax, colours)


@styled
def densities(
    tables: Tables,
    draws: Mapping[str, np.ndarray],
    terms: str | Sequence[str] | None,
    ax: Axes,
    colours: Colours,
) -> Figure:
    """A result that has no ``draws`` is drawn as its Normal approximation."""
    known = list(dict.fromkeys(term for table in tables.values() for term in table.index))
    shown = [term for term in known if term != INTERCEPT] or known
    shown = shown if terms is None else as_names(terms)
    if not shown:
        raise InputError("Name at least one term to plot.")
    for term in shown:
        if term not in known:
            raise unknown("term", term, known)
    figure, panels = panel_grid(len(shown), ax=ax)
    legend, shades = {}, palette(tables, colours)
    for axes, term in zip(panels, shown, strict=True):
        for number, (name, table) in enumerate(tables.items()):
            if term not in table.index:
                continue
            centre, error = table.loc[term, ["estimate", "std_error"]]
            grid = np.linspace(centre - 4 * error, centre + 4 * error, 200)
            if name in draws:
                density = stats.gaussian_kde(draws[name][:, table.index.get_loc(term)])(grid)
            else:
                density = stats.norm.pdf(grid, centre, error)
            style = LINES[number % len(LINES)]
            (legend[name],) = axes.plot(grid, density, linestyle=style, color=shades[number])
        axes.set(xlabel=f"Coefficient of {term}", ylabel="Density", ylim=0)
    if ax is None:
        figure.legend(legend.values(), legend, loc="outside upper center", ncols=len(legend))
    else:
        panels[0].legend(legend.values(), legend)
    return figure


@styled
def sensitivity(table: pd.DataFrame, level: float, ax: Axes) -> Figure:
    quantities = table.groupby("quantity", sort=False)
    figure, panels = panel_grid(len(quantities), ax=ax)
    for axes, (name, rows) in zip(panels, quantities, strict=True):
        odds = rows.index.get_level_values("odds")
        axes.axvline(1, color="0.5", linewidth=0.8)
        axes.fill_between(odds, rows["lower"], rows["upper"], alpha=0.25, linewidth=0)
        axes.plot(odds, rows["estimate"], marker="o", markersize=4)
        axes.set(xscale="log", xlabel="Multiple of the misreport odds", ylabel=name)
        ticks = odds[:: -(-len(odds) // 7)]
        axes.set_xticks(ticks, [f"{multiple:.2g}" for multiple in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if ax is None:
        figure.suptitle(f"Sensitivity, with {100 * level:g}% intervals")
    return figure


def _by(by: By) -> str:
    return "" if by is None else f" by {' and '.join(map(str, as_names(by)))}"


def _in_points(
    tables: Tables, title: str, xlabel: str, reference: float | None, ax: Axes, colours: Colours
) -> Figure:
    scaled = {name: 100 * table for name, table in tables.items()}
    return interval_plot(
        scaled, title=title, xlabel=xlabel, reference=reference, ax=ax, colours=colours
    )
