"""Draws from a posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from electmodels._errors import ElectmodelsWarning, SamplingWarning, listing
from electmodels._types import Axes, Colours, Figure
from electmodels.results import _arviz
from electmodels.results._estimate import Estimate, draws_table
from electmodels.results._quantities import Function, quantity
from electmodels.results._result import Result

if TYPE_CHECKING:
    import xarray as xr

_MAX_R_HAT = 1.01
_MIN_ESS = 100
WEIGHTED = "Survey weights make this a pseudo-posterior, whose intervals may be too narrow."


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Posterior(Result):
    """Posterior draws, with their diagnostics.

    Attributes:
        model: The model's name, in words.
        sampler: The sampler's name.
    """

    model: str
    sampler: str
    _groups: "dict[str, xr.Dataset]"
    _diagnostics: pd.DataFrame

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: an ``InferenceData`` under 0.23, a ``DataTree`` under 1.x."""
        return _arviz.to_idata({name: group.copy() for name, group in self._groups.items()})

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each scalar's mean, sd, equal-tailed interval, effective sample sizes and R-hat."""
        table = self._intervals(level).rename(columns={"estimate": "mean", "std_error": "sd"})
        return pd.concat([table, self._diagnostics], axis=1)

    def quantity(self, function: Function, level: float = 0.95) -> Estimate | pd.DataFrame:
        """The mean and interval of any function of the parameters, given as to a fit's."""
        return quantity(function, level, None, draws=self._parameter_table())

    def plot(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """The posterior means with their intervals."""
        from electmodels._plotting import interval_plot

        return interval_plot(
            self._captions().for_plot({"posterior": self._intervals(0.95)}),
            title=self.model,
            xlabel="Posterior mean and 95% interval",
            ax=ax,
            colours=colours,
        )

    def _intervals(self, level: float) -> pd.DataFrame:
        draws = self._scalars()
        return draws_table(draws, list(draws.columns), level)

    def _scalars(self) -> pd.DataFrame:
        names, draws = scalar_chains(self)
        return pd.DataFrame(draws.reshape(-1, len(names)), columns=names)

    def _parameter_table(self) -> pd.DataFrame:
        """The draws, under the names that a fit's ``params`` has."""
        return self._scalars()

    def _draws(self, name: str) -> np.ndarray:
        """One variable, with the chains joined along the first axis."""
        values = self._groups["posterior"][name].to_numpy()
        return values.reshape(-1, *values.shape[2:])

    def _estimation(self) -> str:
        return "posterior means, with standard deviations in brackets"

    def _checks(self) -> dict[str, str]:
        stats: Any = self._groups.get("sample_stats", {})
        checks = {
            "Largest R-hat": f"{self._diagnostics['r_hat'].max():.3f}",
            "Fewest effective draws": f"{self._diagnostics['ess_bulk'].min():,.0f}",
        }
        if "diverging" in stats:
            checks["Divergences"] = f"{int(stats['diverging'].sum()):,}"
        return checks | super()._checks()

    def _title(self) -> str:
        sizes = self._groups["posterior"].sizes
        return (
            f"{self.model}: posterior, {sizes['chain']} chains of {sizes['draw']:,} draws "
            f"({self.sampler})"
        )


def scalar_chains(posterior: Posterior) -> tuple[list[str], np.ndarray]:
    """Every scalar's name, and the draws as (chain, draw, scalar)."""
    return _arviz.scalar_draws(posterior._groups["posterior"])


def survey_notes(is_weighted: bool, design: object) -> list[str]:
    """What a posterior of survey data says of its weights and its design, if it has one."""
    if design is not None:
        return ["The draws were stretched about their mean, to the spread of the survey's design."]
    return [WEIGHTED] * is_weighted


def posterior_fields(
    posterior: Mapping[str, Any],
    *,
    sample_stats: Mapping[str, Any],
    dims: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    warnings: Sequence[ElectmodelsWarning] = (),
    **other_groups: Mapping[str, Any],
) -> dict[str, Any]:
    """The draws, diagnostics and warnings of a ``Posterior``, as constructor arguments.

    ``other_groups`` are ArviZ's ``log_likelihood``, ``posterior_predictive``, ``observed_data``
    and so on. An empty one is left out.
    """
    groups = _arviz.labelled_groups(
        {"posterior": posterior, "sample_stats": sample_stats, **other_groups},
        dims or {},
        coords or {},
    )
    for group in groups.values():
        for variable in group.data_vars.values():
            variable.data.flags.writeable = False
    diagnostics = _arviz.diagnostics(groups["posterior"])
    doubts = _sampling_warnings(diagnostics, int(np.sum(sample_stats.get("diverging", 0))))
    return {"_groups": groups, "_diagnostics": diagnostics, "warnings": (*warnings, *doubts)}


def _sampling_warnings(diagnostics: pd.DataFrame, divergences: int) -> list[SamplingWarning]:
    messages = []
    if divergences:
        messages.append(
            f"{divergences:,} transitions diverged, so part of the posterior may be missing. "
            "Raise target_accept, or simplify the model."
        )
    r_hat = diagnostics["r_hat"][diagnostics["r_hat"] > _MAX_R_HAT].sort_values(ascending=False)
    if len(r_hat):
        messages.append(
            f"The chains disagree on {listing(r_hat.index, most=4)} (R-hat up to "
            f"{r_hat.max():.3f}, above {_MAX_R_HAT}). Take more draws and a longer warm-up."
        )
    ess = diagnostics["ess_bulk"][diagnostics["ess_bulk"] < _MIN_ESS].sort_values()
    if len(ess):
        messages.append(
            f"There are as few as {ess.min():.0f} effective draws of "
            f"{listing(ess.index, most=4)}. Take more draws."
        )
    return [SamplingWarning(message) for message in messages]
