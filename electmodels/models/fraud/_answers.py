"""What a fit and a posterior both have."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from electmodels._errors import check_count
from electmodels._types import Axes, Colours, Figure
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._baselines import Baseline
from electmodels.models.fraud._returns import units_of
from electmodels.models.fraud._risk import baseline_of


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FraudAnswers:
    """The mixture of one table. ``FraudFit`` describes the fields."""

    baseline: str
    leader: Hashable
    units: pd.DataFrame
    risk_effects: pd.DataFrame | None = None
    _point: np.ndarray
    _covariates: np.ndarray

    def plot_units(self, *, ax: Axes = None) -> Figure:
        """The units by turnout and share, coloured by their probability of a fraud component."""
        from electmodels.models.fraud._plots import unit_plot

        return unit_plot(self.units, self.leader, ax)

    @property
    def _mixture(self) -> Baseline:
        return baseline_of(self.baseline, self.risk_effects)

    @property
    def _used(self) -> Units:
        return units_of(self.units, self._covariates)

    def _fingerprint(self, seed: int, ax: Axes, colours: Colours) -> Figure:
        from electmodels.models.fraud._plots import fingerprint

        check_count("seed", seed, least=0)
        return fingerprint(self._mixture, self._point, self._used, self.leader, seed, ax, colours)
