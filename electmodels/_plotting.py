"""The look that all plots share, and the interval plot that most results use."""

import functools
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from electmodels._errors import InputError
from electmodels._fonts import use_fonts_that_cover
from electmodels._types import Colours

P = ParamSpec("P")
R = TypeVar("R")

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "osD^vPX*"
LINES = ("-", "--", ":", "-.")
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 11,
    "figure.constrained_layout.use": True,
    "font.size": 10,
    "image.cmap": "viridis",
    "legend.frameon": False,
    "text.parse_math": False,  # a $ in a user's label is a dollar sign
}


def styled(draw: Callable[P, R]) -> Callable[P, R]:
    """Draw in the shared style without touching the user's matplotlib settings."""

    @functools.wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        plt.draw_if_interactive()  # loads the backend, whose own settings must outlive ours
        with mpl.rc_context(_STYLE):
            drawn = draw(*args, **kwargs)
        if isinstance(drawn, Figure):
            use_fonts_that_cover(drawn)
        return drawn

    return wrapper


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def own_colour(label: Hashable, colours: Colours) -> Any:
    """The user's colour for a label, or for the last part of it that has one; otherwise None."""
    if colours is None:
        return None
    if not isinstance(colours, Mapping) or not all(map(is_color_like, colours.values())):
        raise InputError(
            f"colours must be a dict such as {{'Labour': 'red'}}, not {colours!r:.80}."
        )
    known = {str(name).casefold(): shade for name, shade in colours.items()}
    parts = [label, *reversed(label)] if isinstance(label, tuple) else [label]
    return next((known[key] for part in parts if (key := str(part).casefold()) in known), None)


def palette(labels: Iterable[Hashable], colours: Colours) -> list[Any]:
    """A colour for each label: the user's, or else the usual one for its place."""
    own = [own_colour(label, colours) for label in labels]
    return [colour(number) if shade is None else shade for number, shade in enumerate(own)]


def canvas(ax: Axes | None, size: tuple[float, float] = (7.5, 4.5)) -> tuple[Figure, Axes]:
    """The user's axes, or new ones of this size in inches, with their figure."""
    if ax is None:
        return plt.subplots(figsize=size)
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be matplotlib's Axes, not {type(ax).__name__}.")
    return ax.get_figure(root=True), ax  # type: ignore[return-value]


def look(number: int) -> dict[str, Any]:
    """The colour and marker of one series among several."""
    return {"color": colour(number), "marker": MARKERS[number % len(MARKERS)]}


def series_name(label: Any) -> str:
    """For a legend, from which matplotlib would drop a name that starts with an underscore."""
    return re.sub("^_", " _", str(label))


def row_name(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def panel_grid(
    count: int, width: float = 2.9, height: float = 2.2, *, ax: Any = None, **options: Any
) -> tuple[Figure, list[Any]]:
    """Panels of this size in inches, in the grid of up to five columns that they fill best.

    ``ax`` is the user's instead: one axes for each panel, or a single one to divide.
    """
    if ax is not None and np.size(ax) == count:
        panels = [canvas(each)[1] for each in np.ravel(ax)]
        return canvas(panels[0])[0], panels
    columns = {1: 1, 2: 2, 4: 2, 5: 3}.get(count) or min((4, 3, 5), key=lambda c: -count % c)
    rows = -(-count // columns)
    size = (width * columns + 1.2, height * rows + 0.9)
    if ax is None:
        figure, grid = plt.subplots(rows, columns, figsize=size, squeeze=False, **options)
    elif np.size(ax) == 1 and (place := canvas(ax)[1].get_subplotspec()):
        figure = canvas(ax)[0]
        grid = place.subgridspec(rows, columns).subplots(squeeze=False, **options)
        ax.remove()
    else:
        raise InputError(
            f"This plot has {count} panels, so ax must be {count} axes or one subplot."
        )
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def draw_intervals(axes: Axes, tables: Mapping[str, pd.DataFrame], colours: Colours = None) -> None:
    """One row per label, with each table's ``estimate``, ``lower`` and ``upper`` side by side.

    ``colours`` go by the tables' names, or else by the rows' labels.
    """
    rows: dict[Any, int] = {}
    for table in tables.values():
        for label in table.index:
            rows.setdefault(label, len(rows))
    shades = palette(tables, colours)
    for position, (name, table) in enumerate(tables.items()):
        offset = (position - (len(tables) - 1) / 2) * 0.6 / len(tables)
        heights = np.array([rows[label] for label in table.index]) + offset
        style: Any = look(position) | {"color": shades[position], "ls": "", "markersize": 5}
        axes.plot(table["estimate"], heights, label=series_name(name), **style)
        by_row = [own_colour(label, colours) for label in table.index]
        for estimate, height, shade in zip(table["estimate"], heights, by_row, strict=True):
            if shade is not None:
                axes.plot(estimate, height, **style | {"color": shade})
        if "lower" in table:
            by_row = [shades[position] if shade is None else shade for shade in by_row]
            axes.hlines(heights, table["lower"], table["upper"], color=by_row)
    axes.set_yticks(range(len(rows)), [row_name(row) for row in rows])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.grid(axis="x", color="0.9")
    axes.set_axisbelow(True)
    if len(tables) > 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


@styled
def interval_plot(
    tables: Mapping[str, pd.DataFrame],
    *,
    title: str,
    xlabel: str,
    reference: float | None = None,
    ax: Axes | None = None,
    colours: Colours = None,
) -> Figure:
    rows = max(len(table) for table in tables.values())
    height = min(1.4 + rows * (0.16 + 0.1 * len(tables)), 60)
    figure, axes = canvas(ax, (7.5, height))
    if reference is not None:
        axes.axvline(reference, color="0.5", linewidth=0.8)
    draw_intervals(axes, tables, colours)
    axes.set(title=title, xlabel=xlabel)
    return figure


@styled
def path_plot(
    params: pd.DataFrame, named: int, chosen: float, title: str, ax: Axes | None = None
) -> Figure:
    """A curve for each column against the index, with the first few in colour."""
    figure, axes = canvas(ax)
    axes.axhline(0, color="0.7", linewidth=0.8)
    for number, (name, curve) in enumerate(params.items()):
        if number < named:
            style = LINES[number // len(COLOURS)] + "o" * (len(params) < 5)
            axes.plot(curve, style, color=colour(number), label=series_name(name))
        else:
            axes.plot(curve, color="0.8", linewidth=0.8, zorder=0)
    axes.axvline(chosen, color="black", linestyle=":", linewidth=1, label="chosen by AIC")
    is_wide = params.index.max() > 20 * params.index.min() > 0
    axes.set(title=title, xlabel="lambda", ylabel="Estimate", xscale="log" if is_wide else "linear")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure
