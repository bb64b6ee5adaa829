"""Draws from the self-tuning tempered sampler."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from electmodels.results import _arviz
from electmodels.results._encoding import storable
from electmodels.results._posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@storable("samplers.posterior")
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TemperedPosterior(Posterior):
    """A ``Posterior`` that also describes its modes and its ladders."""

    def modes(self) -> pd.DataFrame:
        """Each visited mode's ``weight``, its Monte Carlo ``std_error``, and the mean draw there.

        A draw belongs to the nearest of the modes that warm-up found. A curved ridge or a plateau
        may be split among several.
        """
        labels = self._groups["sample_stats"]["mode"].to_numpy()
        visited = np.unique(labels)
        is_in = labels[..., None] == visited
        indicators = _arviz.labelled_groups({"modes": {"is_in": 1.0 * is_in}}, {}, {})["modes"]
        effective = _arviz.diagnostics(indicators)["ess_bulk"].to_numpy()
        weights = is_in.mean(axis=(0, 1))
        errors = np.where(weights < 1, np.sqrt(weights * (1 - weights) / effective), 0.0)
        names, draws = _arviz.scalar_draws(self._groups["posterior"])
        means = [draws[labels == label].mean(axis=0) for label in visited]
        return pd.DataFrame(
            np.column_stack([weights, errors, means]),
            index=pd.Index(visited, name="mode"),
            columns=["weight", "std_error", *names],
        )

    def ladders(self) -> pd.DataFrame:
        """Each ladder's height, its tries, and the shares accepted and ending in another mode."""
        stats = self._groups["sample_stats"].to_dataframe()
        return stats.groupby("ladder").agg(
            max_temperature=("max_temperature", "first"),
            rungs=("n_rungs", "first"),
            tries=("accepted", "size"),
            accepted=("accepted", "mean"),
            crossed=("crossed", "mean"),
        )

    def _findings(self) -> list[str]:
        stats = self._groups["sample_stats"]
        labels = stats["mode"].to_numpy()
        count, changes = len(np.unique(labels)), np.sum(np.diff(labels, axis=1) != 0)
        visits = (
            f"The chains visited {count} modes and changed mode between {changes:,} draws; a "
            f"ladder crossed {int(stats['crossed'].sum()):,} times. A mean may lie between modes: "
            "see modes()."
        )
        return [
            visits if count > 1 else "The chains visited one mode.",
            "No search can rule out a further mode that is narrow or very far away.",
        ]

    def _figures(self) -> dict[str, "Figure"]:
        from electmodels.samplers._plots import plot_diagnostics

        return {"estimates": self.plot(), "diagnostics": plot_diagnostics(self)}
