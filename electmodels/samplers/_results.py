"""Draws from the self-tuning tempered sampler."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from electmodels._errors import InputError, SamplingWarning, warn
from electmodels._types import Figure
from electmodels.results import _arviz
from electmodels.results._estimate import Estimate, row_estimate, wald_table
from electmodels.results._posterior import Posterior, scalar_chains


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TemperedPosterior(Posterior):
    """A ``Posterior`` that also describes its modes, its ladders and its evidence.

    Attributes:
        unseen_mass: The estimated share of the mass in modes that no search found, from how often
            independent searches found different ones. None in a file from before it was estimated.
    """

    unseen_mass: float | None = None
    _evidence: tuple[float, float] | None = None
    _evidence_doubts: tuple[str, ...] = ()

    def log_evidence(self, level: float = 0.95) -> Estimate:
        """The log of the density's integral, with its Monte Carlo error.

        For a NumPyro program this is the log marginal likelihood, and the difference between two
        programs' is a log Bayes factor. It warns if the draws did, or if the bridge is weak.

        Raises:
            InputError: The result was saved by a version that did not record the evidence.
        """
        if self._evidence is None:
            raise InputError(
                "This result was saved before the sampler recorded the evidence, and its draws "
                "alone cannot give it. Sample again."
            )
        estimate, std_error = self._evidence
        table = wald_table([estimate], [std_error], ["log evidence"], level)
        if doubts := [*self._evidence_doubts, *map(str, self.warnings)]:
            warn(SamplingWarning(f"The log evidence cannot be trusted. {doubts[0]}"))
        return row_estimate(table, level)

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
        names, draws = scalar_chains(self)
        means = [draws[labels == label].mean(axis=0) for label in visited]
        return pd.DataFrame(
            np.column_stack([weights, errors, means]),
            index=pd.Index(visited, name="mode"),
            columns=["weight", "std_error", *names],
        )

    def ladders(self) -> pd.DataFrame:
        """Each ladder's height, its tries, and the shares accepted and ending in another mode.

        For coupled chains a try is a swap offered to the cold chain, the top rung is the reference,
        at an infinite temperature, and a last column counts the round trips.
        """
        stats = self._groups["sample_stats"].to_dataframe()
        trips = {"round_trips": ("round_trips", "sum")} if "round_trips" in stats else {}
        return stats.groupby("ladder").agg(
            max_temperature=("max_temperature", "first"),
            rungs=("n_rungs", "first"),
            tries=("accepted", "size"),
            accepted=("accepted", "mean"),
            crossed=("crossed", "mean"),
            **trips,
        )

    def _checks(self) -> dict[str, str]:
        stats, checks = self._groups["sample_stats"], {}
        if "round_trips" in stats:
            checks["Round trips"] = f"{int(stats['round_trips'].sum()):,}"
        if self.unseen_mass is not None:
            checks["Estimated mass in modes not found"] = f"{self.unseen_mass:.1%}"
        return super()._checks() | checks

    def _findings(self) -> list[str]:
        stats = self._groups["sample_stats"]
        labels = stats["mode"].to_numpy()
        count, changes = len(np.unique(labels)), np.sum(np.diff(labels, axis=1) != 0)
        visits = (
            f"The chains visited {count} modes and changed mode between {changes:,} draws. A "
            "mean may lie between modes: see modes()."
        )
        return [
            visits if count > 1 else "The chains visited one mode.",
            "No search can rule out a further mode that is narrow or very far away.",
        ]

    def _figures(self) -> dict[str, Figure]:
        from electmodels.samplers._plots import plot_diagnostics

        return {"estimates": self.plot(), "diagnostics": plot_diagnostics(self)}
