"""The posterior of a vote-choice model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from electmodels._types import Axes, Colours
from electmodels.models.choice._findings import LIMITS, clearest_effects
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._quantities import DRAWS, Quantities
from electmodels.results._encoding import storable
from electmodels.results._estimate import draws_table
from electmodels.results._posterior import Posterior, survey_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@storable("choice.posterior")
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ChoicePosterior(Quantities, Posterior):
    """Draws of ``coefficients``, by term and party. Estimates are posterior means.

    Attributes:
        prior: "normal", "laplace" or "horseshoe".
    """

    prior: str
    _problem: Problem

    def plot(self, *, ax: Axes = None, colours: Colours = None) -> "Figure":
        """Each party's coefficients, with 95% intervals."""
        from electmodels.models.choice import _plots

        title = f"{self.model}: posterior under the {self.prior} prior"
        return _plots.coefficient_plot(self._problem, self._params_table(), title, ax, colours)

    def _parameter_table(self) -> pd.DataFrame:
        draws = self._draws("coefficients")[:, self._problem.free]
        return pd.DataFrame(draws, columns=self._problem.labels)

    def _params_table(self) -> pd.DataFrame:
        return draws_table(self._parameter_table(), self._problem.labels)

    def _estimate(self) -> np.ndarray:
        return self._draws("coefficients").mean(axis=0)

    def _coefficient_draws(self, seed: int) -> np.ndarray:
        return self._thinned("coefficients")

    def _area_draws(self, seed: int) -> np.ndarray:
        return np.concatenate([self._draws("areas").mean(axis=0)[None], self._thinned("areas")])

    def _thinned(self, name: str) -> np.ndarray:
        draws = self._draws(name)
        return draws[:: max(len(draws) // DRAWS, 1)]

    def _table(self, values: np.ndarray, index: pd.Index, level: float) -> pd.DataFrame:
        return draws_table(values[1:], index, level)

    def _findings(self) -> list[str]:
        findings = clearest_effects(self._problem, self._params_table())
        # The horseshoe's draws are not matched to a design, as a warning says.
        design = None if self.prior == "horseshoe" else self._problem.choices._design
        findings += survey_notes(self._problem.is_weighted, design)
        return [*findings, *self._problem.variant.notes(), LIMITS]

    def _figures(self) -> dict[str, "Figure"]:
        return {"coefficients": self.plot(), "effect_stars": self.plot_stars()}
