"""Coefficients, effect stars, coefficient paths and the selection curve."""

import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from electmodels._errors import InputError, check_option
from electmodels._plotting import (
    COLOURS,
    LINES,
    canvas,
    interval_plot,
    own_colour,
    palette,
    panel_grid,
    styled,
)
from electmodels._types import Axes, Colours
from electmodels.data._columns import as_names
from electmodels.data._labels import Captions
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._wording import stars

_MOST_PANELS = 24


def coefficient_plot(
    problem: Problem, table: pd.DataFrame, title: str, ax: Axes, colours: Colours
) -> Figure:
    """One row per term. Estimates that the data do not determine would only stretch the axis."""
    rows, parties = np.nonzero(problem.free)
    table = table.set_axis(np.array(problem.rows.names)[rows])
    shown = (table["estimate"] != 0).to_numpy()
    if "lower" in table and table["lower"].notna().any():
        shown = shown & table["lower"].notna().to_numpy()
    generic = problem.rows.of_kind("generic")[rows]
    # Every table lists every term, which keeps the rows in the model's order.
    terms = table.index[shown].unique() if shown.any() else table.index.unique()
    members = {str(party): ~generic & (parties == j) for j, party in enumerate(problem.parties)}
    members |= {"all parties": generic} if generic.any() else {}
    tables = {name: table[shown & member].reindex(terms) for name, member in members.items()}
    xlabel = "Coefficient" + (" and 95% interval" if "lower" in table else "")
    if problem.constraint == "reference":
        shade = own_colour(problem.reference, colours)
        colours = (
            {**(colours or {}), f"{problem.reference} (reference)": shade} if shade else colours
        )
        of_voter = terms[
            np.isin(terms, np.array(problem.rows.names)[problem.rows.of_kind("voter")])
        ]
        own = tables[str(problem.reference)]
        own.loc[of_voter, "estimate"] = 0.0
        tables = {f"{n} (reference)" if t is own else n: t for n, t in tables.items()}
    tables = problem.terms.captions.for_plot(tables)
    return interval_plot(tables, title=title, xlabel=xlabel, reference=0, ax=ax, colours=colours)


@styled
def effect_stars(
    coefficients: pd.DataFrame,
    p_values: pd.DataFrame | None,
    terms: str | Sequence[str] | None,
    captions: Captions,
    ax: Axes,
    colours: Colours,
) -> Figure:
    names = _panel_terms(terms, coefficients.index, (coefficients != 0).any(axis=1).to_numpy())
    figure, panels = panel_grid(len(names), 2.7, 2.7, ax=ax)
    shades = palette(coefficients.columns, colours)
    angles = 2 * np.pi * np.arange(coefficients.shape[1]) / coefficients.shape[1]
    directions = np.stack([np.sin(angles), np.cos(angles)], axis=1)
    for axes, name in zip(panels, names, strict=True):
        row = coefficients.loc[name].to_numpy()
        top = max(row.max(), 0)
        tips = np.exp(row - top)[:, None] * directions
        axes.add_patch(plt.Circle((0, 0), np.exp(-top), color="0.92", ec="0.5", linestyle="--"))
        axes.fill(*tips.T, fill=False, color="0.2", linewidth=0.9)
        for j, party in enumerate(coefficients.columns):
            axes.plot([0, tips[j, 0]], [0, tips[j, 1]], color=shades[j], linewidth=2)
            mark = "" if p_values is None or row[j] == 0 else stars(p_values.loc[name].iloc[j])
            value = "0" if row[j] == 0 else f"{row[j]:.2f}{mark}"
            label = f"{textwrap.shorten(str(party), 18, placeholder='…')}\n{value}"
            axes.text(*(directions[j] * [1.45, 1.33]), label, ha="center", va="center", fontsize=8)
        axes.set(xlim=(-1.9, 1.9), ylim=(-1.65, 1.7), aspect="equal")
        axes.set_title(_wrapped(captions.caption(name)))
        axes.set_axis_off()
    if ax is not None:  # the figure's own titles are the user's
        return figure
    note = "" if p_values is None else "\n* p < 0.05, ** p < 0.01, *** p < 0.001"
    figure.suptitle("Effect stars", fontsize=12)
    figure.supxlabel(f"Rays: exp(coefficient). Circle: no effect.{note}", fontsize=9)
    return figure


@styled
def paths(
    problem: Problem,
    lambdas: np.ndarray,
    coefficients: np.ndarray,
    chosen: float,
    terms: str | Sequence[str] | None,
    title: str,
    ax: Axes,
    colours: Colours,
) -> Figure:
    all_names = pd.Index(problem.rows.names)
    names = _panel_terms(terms, all_names, (coefficients != 0).any(axis=2).sum(axis=0))
    figure, panels = panel_grid(len(names), ax=ax, sharex=True)
    handles, shades = {}, palette(problem.parties, colours)
    for axes, name in zip(panels, names, strict=True):
        row = all_names.get_loc(name)
        axes.axhline(0, color="0.7", linewidth=0.8)
        is_generic = problem.rows.kinds[row] == "generic"
        for j, party in enumerate(["all parties"] if is_generic else problem.parties):
            shade = "0.3" if is_generic else shades[j]
            style = LINES[j // len(COLOURS) % len(LINES)] + ("o" if len(lambdas) < 5 else "")
            (handles[str(party)],) = axes.plot(lambdas, coefficients[:, row, j], style, color=shade)
        axes.axvline(chosen, color="black", linestyle="--", linewidth=0.8)
        axes.set_title(_wrapped(problem.terms.captions.caption(name)))
        axes.tick_params(labelbottom=True)
        _lambda_axis(axes, lambdas)
    if ax is not None:
        panels[-1].legend(list(handles.values()), list(handles), fontsize=8)
        return figure
    figure.legend(list(handles.values()), list(handles), loc="outside right center")
    figure.suptitle(textwrap.fill(title, int(10 * figure.get_figwidth())), fontsize=12)
    figure.supxlabel("lambda", fontsize=10)
    figure.supylabel("Coefficient", fontsize=10)
    return figure


@styled
def selection_curve(table: pd.DataFrame, title: str, ax: Axes) -> Figure:
    figure, axes = canvas(ax, (7, 4.2))
    curves = {"aic": "AIC", "bic": "BIC", "cv": "Held-out deviance"}
    for shade, (name, label) in zip(COLOURS, curves.items(), strict=False):
        if name not in table:
            continue
        best = table[name].idxmin()
        label += f": least at {best:.3g}, df {table['df'][best]:.3g}"
        axes.plot(table.index, table[name], color=shade, label=label)
        axes.plot(best, table[name][best], "o", color=shade)
        if name == "cv":
            band = (table["cv"] + sign * table["cv_std_error"] for sign in (-1, 1))
            axes.fill_between(table.index, *band, color=shade, alpha=0.15, linewidth=0)
    _lambda_axis(axes, table.index.to_numpy())
    axes.set(title=title, xlabel="lambda", ylabel="Criterion, on the scale of the deviance")
    axes.legend()
    return figure


def _lambda_axis(axes: Any, lambdas: np.ndarray) -> None:
    if lambdas.min() > 0 and lambdas.max() > 20 * lambdas.min():
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def _panel_terms(
    terms: str | Sequence[str] | None, names: pd.Index, priority: np.ndarray
) -> list[str]:
    if terms is not None:
        for name in as_names(terms):
            check_option("term", name, names)
        if not as_names(terms):
            raise InputError("Name at least one term to plot.")
        return as_names(terms)
    ranked = 1 + np.argsort(-priority[1:].astype(int), kind="stable")
    rows = np.sort(ranked[priority[ranked] > 0][:_MOST_PANELS])
    return list(names[rows] if len(rows) else names[:1])


def _wrapped(name: str) -> str:
    return textwrap.fill(name, 28)
