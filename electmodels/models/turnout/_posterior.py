"""The posterior of a misreported answer's model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from electmodels._types import Axes, Colours
from electmodels.engine._results import Source
from electmodels.engine._uncertainty import Uncertainty
from electmodels.models.turnout._results import Others, TurnoutResult
from electmodels.models.turnout._specification import Specification
from electmodels.results._encoding import storable
from electmodels.results._posterior import Posterior, survey_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@storable("turnout.posterior")
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TurnoutPosterior(TurnoutResult, Posterior):
    """The posterior, which carries the uncertainty of the correction into every quantity.

    ``idata`` has the variables ``outcome``, ``overreport``, ``underreport`` (or ``misreport``),
    ``imputation``, ``effect`` and ``sd``, as far as the model has them.
    """

    _asked: Specification
    _source: Source | None = None

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The parameters that a fit has, with their means, intervals and diagnostics."""
        parameters = self._study.parameters
        return super().summary(level).set_axis(parameters.names()).loc[parameters.main_names]

    def plot_densities(
        self,
        terms: str | Sequence[str] | None = None,
        against: Others = None,
        *,
        ax: Axes = None,
        colours: Colours = None,
    ) -> "Figure":
        """The outcome coefficients' densities, with those of other results laid over them.

        A fit among those is drawn as its Normal approximation. ``ax`` is divided among the terms,
        or has one axes for each.
        """
        from electmodels.models.turnout import _plots

        results = self._beside(against).items()
        draws = {name: r._draws("outcome") for name, r in results if isinstance(r, Posterior)}
        return _plots.densities(self._coefficients(against), draws, terms, ax, colours)

    def _uncertainty(self, seed: int = 0) -> Uncertainty:
        parameters = self._study.parameters
        natural = np.hstack([self._draws(variable) for variable in parameters.labels])
        return Uncertainty(draws=parameters.position(natural))

    @cached_property
    def _sds(self) -> np.ndarray:
        return self._parameter_table()[self._study.parameters.names("sd")].to_numpy()

    def _parameter_table(self) -> pd.DataFrame:
        parameters = self._study.parameters
        return self._scalars().set_axis(parameters.names(), axis=1)[parameters.main_names]

    def _all_intervals(self, level: float) -> pd.DataFrame:
        return self._intervals(level).set_axis(self._study.parameters.names())

    def _findings(self) -> list[str]:
        designs = self._study.designs
        return super()._findings() + (survey_notes(False, designs) if designs else [])

    def _figures(self) -> dict[str, "Figure"]:
        return super()._figures() | {"densities": self.plot_densities()}
