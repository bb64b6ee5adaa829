"""A fit, a posterior, and the fits of several groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from electmodels._types import Axes, Colours, Figure
from electmodels.engine._results import EngineFit, Source, Unsaved
from electmodels.fitting._covariance import normal_draws
from electmodels.models.strategic._answers import StrategicAnswers
from electmodels.models.strategic._survey import Survey
from electmodels.results._estimate import Estimate
from electmodels.results._groups import GroupFits
from electmodels.results._posterior import Posterior, survey_notes

MODEL = "Strategic voting"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class StrategicFit(StrategicAnswers, EngineFit):
    """A fitted mixture. Its intervals come from normal draws of the parameters, or ``bootstrap``.

    Attributes:
        em_history: The log-likelihood after the conditional logit and after each EM step. For a
            MAP fit it includes the log prior, up to a constant.
    """

    em_history: np.ndarray
    _survey: Survey
    _centre: np.ndarray
    _spread: np.ndarray

    def _parameter_draws(self, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        if self._resampled is not None:
            return self.params.to_numpy(), self._resampled[:count]
        return self.params.to_numpy(), normal_draws(self._centre, self._spread, count, seed)

    def _origin(self) -> Source:
        # The first release saved no prior scales.
        is_known = self.method != "MAP" or self._survey.designs
        return self._source or (self._survey if is_known else Unsaved())

    def _findings(self) -> list[str]:
        if self._resampled is not None or np.array_equal(self._centre, self.params):
            return super()._findings()
        return [
            *super()._findings(),
            "The data say too little about some parameters for the usual intervals, so those of "
            "the shares are drawn around the MAP fit and depend on its weak prior.",
        ]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class StrategicPosterior(StrategicAnswers, Posterior):
    """Draws of ``preference`` and ``mode``. Quantities use ``resamples`` of them, evenly spaced."""

    _survey: Survey

    def _parameter_table(self) -> pd.DataFrame:
        return self._scalars().set_axis(self._survey.names, axis=1)

    def _parameter_draws(self, count: int, seed: int) -> tuple[None, np.ndarray]:
        draws = self._parameter_table().to_numpy()
        return None, draws[np.linspace(0, len(draws) - 1, min(count, len(draws))).astype(int)]

    def _findings(self) -> list[str]:
        return super()._findings() + survey_notes(
            self._survey.electorate.is_weighted, self._survey.drawn
        )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class StrategicGroups(GroupFits):
    """A ``StrategicFit`` for each group. The summary has each one's strategic share."""

    def plot(
        self, parameter: str | None = None, *, ax: Axes = None, colours: Colours = None
    ) -> Figure:
        """The strategic share across the groups, or one parameter."""
        from electmodels.models.strategic import _plots

        pairs = zip(self.labels, self.fits, strict=True)
        shares = {label: fit.strategic_share() for label, fit in pairs if fit is not None}
        if parameter is not None or not shares:
            return super().plot(parameter, ax=ax, colours=colours)
        return _plots.estimates_plot(shares, self._title(), ax, colours)

    def _row(self, fit: StrategicFit) -> dict[str, Any]:
        return share_columns(fit.strategic_share()) | super()._row(fit)


def share_columns(share: Estimate) -> dict[str, float]:
    return {"strategic_share": share.estimate, "lower": share.lower, "upper": share.upper}
