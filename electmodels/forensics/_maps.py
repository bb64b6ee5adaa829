"""Maps of stations and of areas, in matplotlib alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import PercentFormatter

from electmodels._errors import DataWarning, InputError, listing, warn
from electmodels._files import PathLike
from electmodels._plotting import canvas, row_name, styled
from electmodels.forensics._answers import Answers
from electmodels.forensics._shapes import Shape, matched, read_shapes
from electmodels.forensics._wording import COMPARED_WITH

_COLOURS = ListedColormap(colormaps["OrRd"](np.linspace(0.22, 1, 256))).with_extremes(bad="0.85")
_LEAST_TOP = 0.05  # so that a clean election's noise is not painted dark


@styled
def draw_map(
    audit: Answers,
    geojson: PathLike | Mapping[str, Any] | None,
    area: str | None,
    key: str | None,
    baseline: str | None,
    ax: Axes | None,
) -> Figure:
    against = COMPARED_WITH[audit.ladder.index[audit._rung(baseline)]]
    if geojson is None:
        if not has_positions(audit):
            raise InputError(
                "A map needs coordinates in Forensics(...), or the areas' shapes as geojson."
            )
        axes, drawn, label = _stations(audit._positions, audit._units(baseline), ax)
    else:
        shapes, names = read_shapes(geojson), [area] if area else list(audit._areas) or [None]
        tables = [audit.by_area(name, baseline=baseline) for name in names]
        table, (key, positions) = max(
            ((table, matched(shapes, table.index, key)) for table in tables),
            key=lambda pair: len(set(pair[1][1]) - {-1}),
        )
        _report_unmatched(shapes, table.index, key, positions)
        axes, drawn, label = _areas(shapes, table, positions, ax)
    axes.set_title(f"The pattern, against {against} (not proof of fraud)")
    figure: Any = axes.figure
    figure.colorbar(drawn, label=label, format=PercentFormatter(1), location="bottom", shrink=0.7)
    return figure


def has_positions(audit: Answers) -> bool:
    return not np.isnan(audit._positions[audit._used]).all()


def _stations(
    positions: np.ndarray, units: pd.DataFrame, ax: Axes | None
) -> tuple[Axes, PathCollection, str]:
    chance = units["p_fraud"].to_numpy()
    north, east = positions[:, 0], _unwrapped(positions[:, 1])
    used = ~np.isnan(chance)
    shown = used & ~np.isnan(north)
    for axis in (north, east):  # stations abroad would shrink the country to a dot
        low, high = np.quantile(axis[shown], [0.05, 0.95])
        shown &= np.abs(axis - (low + high) / 2) <= 1.5 * (high - low) + 0.01
    rows = np.flatnonzero(shown)[np.argsort(chance[shown], kind="stable")]
    axes = _frame(east[rows], north[rows], ax)
    size = np.clip(15_000 / len(rows), 2, 25) * (1 + chance[rows])
    drawn = axes.scatter(
        east[rows],
        north[rows],
        size,
        chance[rows],
        cmap=_COLOURS,
        vmin=0,
        vmax=1,
        lw=0,
        rasterized=True,
    )
    if absent := int(np.sum(used & ~shown)):
        axes.set_xlabel(f"{absent:,} stations have no position, or lie far outside this map.")
    return axes, drawn, "Probability that the station is in the pattern"


def _areas(
    shapes: list[Shape], table: pd.DataFrame, positions: np.ndarray, ax: Axes | None
) -> tuple[Axes, PathCollection, str]:
    rings = [ring for shape in shapes for polygon in shape.polygons for ring in polygon]
    points = np.vstack(rings)
    east = _unwrapped(points[:, 0])
    moved = iter(np.split(np.column_stack([east, points[:, 1]]), np.cumsum(list(map(len, rings)))))
    paths = [
        Path.make_compound_path(
            *(_ring(next(moved), n > 0) for polygon in shape.polygons for n in range(len(polygon)))
        )
        for shape in shapes
    ]
    shares = np.r_[table["fraud_share"], np.nan][positions]
    flagged = np.r_[table["flagged"], False][positions]
    scale = Normalize(0, np.nanmax([*shares, _LEAST_TOP]))
    drawn = PathCollection(
        paths, array=shares, cmap=_COLOURS, norm=scale, edgecolor="white", lw=0.3
    )
    axes = _frame(east, points[:, 1], ax)
    axes.add_collection(drawn)
    outlined = [path for path, flag in zip(paths, flagged, strict=True) if flag]
    axes.add_collection(PathCollection(outlined, facecolor="none", edgecolor="black", lw=0.9))
    axes.autoscale_view()
    axes.set_xlabel("Flagged areas are outlined. Grey areas have no match or no usable station.")
    return axes, drawn, "Share of valid votes in the pattern"


def _ring(points: np.ndarray, is_hole: bool) -> Path:
    """Matplotlib leaves a hole empty only if it winds against its outline."""
    x, y = (points - points[0]).T
    is_clockwise = x @ np.roll(y, -1) < y @ np.roll(x, -1)
    points = points if is_clockwise == is_hole else points[::-1]
    return Path(np.vstack([points, points[0]]), closed=True)


def _frame(east: np.ndarray, north: np.ndarray, ax: Axes | None) -> Axes:
    middle = (north.min() + north.max()) / 2
    is_in_degrees = np.abs(north).max() <= 90
    aspect = 1 / max(np.cos(np.radians(middle)), 0.1) if is_in_degrees else 1
    height = np.clip(6.4 * aspect * np.ptp(north) / (np.ptp(east) + 1e-9), 2, 6.5)
    _, axes = canvas(ax, (6.6, height + 1.4))
    axes.set(xticks=[], yticks=[], frame_on=False, aspect=aspect)
    axes.update_datalim(np.column_stack([east, north]))
    return axes


def _unwrapped(east: np.ndarray) -> np.ndarray:
    """Longitudes that keep a country across the date line in one piece."""
    known = east[~np.isnan(east)]
    is_split = np.abs(known).max() <= 180 and np.std(known % 360) < np.std(known) - 1e-6
    return east % 360 if is_split else east


def _report_unmatched(
    shapes: list[Shape], labels: pd.Index, key: str, positions: np.ndarray
) -> None:
    areas = [row_name(label) for label in labels.delete(positions[positions >= 0])]
    spare = [
        shape.properties.get(key) for shape, at in zip(shapes, positions, strict=True) if at < 0
    ]
    if len(spare) == len(shapes):
        raise InputError(
            f"No shape matches an area. The areas are {listing(areas)}, and the first shape has "
            f"{listing(shapes[0].properties.values())}."
        )
    lists: dict[str, list[Any]] = {
        "Areas with no shape": areas,
        f"Shapes whose {key!r} names no single area": spare,
    }
    if areas or spare:
        warn(DataWarning(" ".join(f"{what}: {listing(n, 200)}." for what, n in lists.items() if n)))
