"""Cumulative sums and traces: the diagnostics of Gill and Casella's Figure 4."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from electmodels._errors import InputError, check_option
from electmodels._plotting import styled
from electmodels.data._columns import as_names
from electmodels.results._posterior import Posterior, scalar_chains

_MOST_ROWS = 12


@styled
def plot_diagnostics(posterior: Posterior, names: str | Sequence[str] | None = None) -> Figure:
    """Each chain's trace, and its cumulative sum of differences from the mean of all chains.

    Good mixing gives hairy sums that stay mostly inside the grey band, which holds 95% of the sums
    of independent draws. A long straight run is a stay in one mode.

    Args:
        posterior: Draws from any sampler.
        names: Rows of ``posterior.summary()``. By default, the first twelve.
    """
    if not isinstance(posterior, Posterior):
        raise InputError(f"Diagnostics need a Posterior, not {type(posterior).__name__}.")
    known, draws = scalar_chains(posterior)
    shown = known[:_MOST_ROWS] if names is None or not len(names) else as_names(names)
    for name in shown:
        check_option("parameter", name, known)
    figure, rows = plt.subplots(
        len(shown), 2, figsize=(9, 1 + 1.15 * len(shown)), sharex=True, squeeze=False
    )
    numbers = np.arange(1, draws.shape[1] + 1)
    for name, (trace, sums) in zip(shown, rows, strict=True):
        values = draws[..., known.index(name)].T
        trace.plot(numbers, values, linewidth=0.4, alpha=0.6, rasterized=True)
        trace.set_ylabel(name, rotation=0, ha="right", va="center")
        band = 1.96 * values.std() * np.sqrt(numbers)
        sums.fill_between(numbers, -band, band, color="0.9")
        sums.plot(numbers, np.cumsum(values - values.mean(), axis=0), linewidth=0.8)
    rows[0, 0].set_title("Trace of each chain")
    rows[0, 1].set_title("Cumulative sum about the mean")
    for axes in rows[-1]:
        axes.set_xlabel("Draw")
    return figure
