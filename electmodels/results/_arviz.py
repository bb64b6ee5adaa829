"""The one module that knows how ArviZ 0.23 (InferenceData) and 1.x (DataTree) differ."""

from __future__ import annotations

import itertools
import sys
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:  # imported late, since a plain fit needs none of it
    import xarray as xr

_UNSAMPLED_GROUPS = ("observed_data", "constant_data")
_TAILS = (0.05, 0.95)  # the default of 0.23; that of 1.x follows the user's interval setting


def arviz() -> Any:
    """ArviZ, imported late because it is slow, and without 0.23's daily notice about 1.x."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            return import_module("arviz")
        except OSError:  # 0.23 stamps that notice's date in the user's cache, which may be locked
            from unittest import mock

            with (
                tempfile.TemporaryDirectory() as folder,
                mock.patch("platformdirs.user_cache_dir", return_value=folder),
            ):
                _forget_partial_import()
                return import_module("arviz")


def _forget_partial_import() -> None:
    for name in [name for name in sys.modules if name.startswith("arviz.")]:
        del sys.modules[name]


def labelled_groups(
    groups: Mapping[str, Mapping[str, Any]],
    dims: Mapping[str, Sequence[str]],
    coords: Mapping[str, Any],
) -> dict[str, xr.Dataset]:
    """ArviZ groups from arrays whose first axes are chain and draw, data groups aside."""
    import xarray as xr

    def dataset(group: str, variables: Mapping[str, Any]) -> xr.Dataset:
        leading = () if group in _UNSAMPLED_GROUPS else ("chain", "draw")
        given = {} if group == "sample_stats" else dims  # a statistic may share a variable's name
        named = {}
        for name, values in variables.items():
            stored = _variable_name(name, variables)
            default = [f"{stored}_dim_{axis}" for axis in range(np.ndim(values) - len(leading))]
            named[stored] = ((*leading, *given.get(name, default)), np.asarray(values))
        unlabelled = xr.Dataset(named, attrs={"inference_library": "electmodels"})
        return unlabelled.assign_coords(
            {
                dim: _coordinate(coords[str(dim)]) if dim in coords else np.arange(size)
                for dim, size in unlabelled.sizes.items()
            }
        )

    return {group: dataset(group, variables) for group, variables in groups.items() if variables}


def _variable_name(name: str, taken: Mapping[str, Any]) -> str:
    """ArviZ keeps "chain" and "draw" for its axes, and netCDF reads a slash as a folder."""
    stored = name.replace("/", ".")
    while stored in ("chain", "draw") or (stored != name and stored in taken):
        stored += "_"
    return stored


def _coordinate(labels: Any) -> np.ndarray:
    """Labels that netCDF can hold: numbers as they are, anything else as text."""
    index = pd.Index(labels)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf":
        return index.to_numpy()
    texts = [", ".join(map(str, item)) if isinstance(item, tuple) else item for item in index]
    return np.array([str(text) for text in texts])


def to_idata(groups: Mapping[str, xr.Dataset]) -> Any:
    import xarray as xr

    library = arviz()
    if library.__version__.startswith("0."):
        return library.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def scalar_draws(posterior: xr.Dataset) -> tuple[list[str], np.ndarray]:
    """Every scalar's name, as ArviZ spells it, and the draws as (chain, draw, scalar)."""
    names, blocks = [], []
    for name, variable in posterior.data_vars.items():
        labels = itertools.product(*(variable[dim].to_numpy() for dim in variable.dims[2:]))
        names += [f"{name}[{', '.join(map(str, at))}]" if at else str(name) for at in labels]
        blocks.append(variable.to_numpy().reshape(*variable.shape[:2], -1))
    return names, np.concatenate(blocks, axis=-1, dtype=float)


def diagnostics(posterior: xr.Dataset) -> pd.DataFrame:
    """Rank-normalised R-hat and effective sample sizes; NaN for a constant."""
    import xarray as xr

    names, draws = scalar_draws(posterior)
    table = pd.DataFrame(np.nan, index=names, columns=["ess_bulk", "ess_tail", "r_hat"])
    varies = np.ptp(draws, axis=(0, 1)) > 0
    if varies.any() and draws.shape[1] >= 8:
        library = arviz()
        moving = xr.Dataset({"x": (("chain", "draw", "scalar"), draws[..., varies])})
        with np.errstate(invalid="ignore", divide="ignore"):
            table.loc[varies, "ess_bulk"] = library.ess(moving, method="bulk")["x"].values
            tails = library.ess(moving, method="tail", prob=_TAILS)
            table.loc[varies, "ess_tail"] = tails["x"].values
            if len(draws) > 1:
                table.loc[varies, "r_hat"] = library.rhat(moving)["x"].values
    return table
