"""The posterior of the fraud mixture."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from electmodels._errors import check_count
from electmodels._types import Axes, Colours
from electmodels.models.fraud import _wording
from electmodels.models.fraud._quantities import TOTALS
from electmodels.models.fraud._returns import units_of
from electmodels.models.fraud._risk import baseline_of
from electmodels.results._encoding import storable
from electmodels.results._posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NEGLIGIBLE = 0.1


@storable("fraud.posterior")
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FraudPosterior(Posterior):
    """Draws of the fraud mixture's parameters, and of the votes that fraud moved.

    Attributes:
        baseline: "robust" or "normal".
        leader: The column of the party that the model lets gain votes.
        units: As a fit's ``units``, averaged over the posterior.
        approximation_error: The standard deviation, over draws, of the exact log-likelihood minus
            the one that the chains ran on. It is zero where they ran on the exact one.
        risk_effects: With ``risk=``, each term's odds ratios and what it does to the suspect votes
            and to the leader's share, with 95% intervals.
    """

    baseline: str
    leader: Hashable
    units: pd.DataFrame
    approximation_error: float
    _point: np.ndarray
    _covariates: np.ndarray
    risk_effects: pd.DataFrame | None = None

    @property
    def fraud_share(self) -> float:
        """The posterior mean of fraudulent votes over valid votes."""
        return float(self._draws("fraud_share").mean())

    def totals(self, level: float = 0.95) -> pd.DataFrame:
        """Fraudulent votes in all, their share, and the leader's share without them."""
        return self._intervals(level).loc[list(TOTALS)]

    def plot(self, *, ax: Axes = None, colours: Colours = None) -> "Figure":
        """The posterior of the fraudulent share, and of the leader's share without it."""
        from electmodels.models.fraud._plots import totals_plot

        units = units_of(self.units)
        reported = units.leader.sum() / units.valid.sum()
        fraud, honest = self._draws("fraud_share"), self._draws("leader_share_without_fraud")
        return totals_plot(fraud, honest, reported, self.leader, ax, colours)

    def plot_fingerprint(
        self, *, seed: int = 0, ax: Axes = None, colours: Colours = None
    ) -> "Figure":
        """Turnout by share: observed, and simulated at the posterior medians."""
        from electmodels.models.fraud._plots import fingerprint

        check_count("seed", seed, least=0)
        units = units_of(self.units, self._covariates)
        baseline = baseline_of(self.baseline, self.risk_effects)
        return fingerprint(baseline, self._point, units, self.leader, seed, ax, colours)

    def plot_units(self, *, ax: Axes = None) -> "Figure":
        """The units by turnout and share, coloured by their probability of a fraud component."""
        from electmodels.models.fraud._plots import unit_plot

        return unit_plot(self.units, self.leader, ax)

    def _findings(self) -> list[str]:
        above = np.mean(self._draws("fraud_share") > _wording.ORDINARY_POLITICS)
        totals = self.totals()
        size = _wording.totals_sentences(totals, self.units, self.leader)
        size += _wording.risk_sentences(self.risk_effects)
        # The prior keeps every draw above zero, so evidence means a limit well clear of it.
        if totals.loc["fraud_share", "lower"] < _NEGLIGIBLE * totals.loc["fraud_share", "upper"]:
            upper = totals.loc["fraud_share", "upper"]
            size = ["The posterior shows no clear pattern.", _wording.no_evidence_sentence(upper)]
        sentences = [
            *(_wording.misfit_sentences(self.warnings, self.fraud_share) or size),
            f"In {above:.0%} of the draws the share exceeds {_wording.ORDINARY_POLITICS:.1%}. The "
            "prior always allows some fraud, so an interval above zero is not a test.",
        ]
        if self.approximation_error:
            sentences.append(
                "The chains ran on a weighted sample of the units. Against the exact "
                f"log-likelihood its error has an sd of {self.approximation_error:.1g}."
            )
        return [*sentences, *_wording.cautions(self.baseline)]

    def _parameter_table(self) -> pd.DataFrame:
        return self._scalars().drop(columns=list(TOTALS))

    def _shown_table(self) -> pd.DataFrame:
        return _wording.shown(self.summary())

    def _figures(self) -> dict[str, "Figure"]:
        return {
            "totals": self.plot(),
            "fingerprint": self.plot_fingerprint(),
            "units": self.plot_units(),
        }
