"""The result of maximising a likelihood or a posterior density."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from electmodels._types import Axes, Colours, Figure
from electmodels.results._estimate import Estimate, wald_table
from electmodels.results._quantities import Function, quantity
from electmodels.results._result import Result


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit(Result):
    """Point estimates and their uncertainty.

    Attributes:
        model: The model's name, in words.
        method: How it was estimated, such as "maximum likelihood" or "MAP".
        params: The estimates, by name.
        covariance: Their covariance; NaN for a parameter that has no standard error.
        loglik: The log-likelihood at the estimates, without any prior or penalty.
        converged: Whether the optimiser met its stopping rule.
        n_obs: The number of units or voters that were used.
        df: The number of free parameters.
    """

    model: str
    method: str
    params: pd.Series
    covariance: pd.DataFrame
    loglik: float
    converged: bool
    n_obs: int
    df: float

    @property
    def std_errors(self) -> pd.Series:
        variances = np.maximum(np.diag(self.covariance), 0)
        return pd.Series(np.sqrt(variances), self.params.index, name="std_error")

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self.df

    @property
    def bic(self) -> float:
        return -2 * self.loglik + float(np.log(self.n_obs)) * self.df

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each parameter's estimate, standard error and interval."""
        return wald_table(self.params, self.std_errors, self.params.index, level)

    def quantity(self, function: Function, level: float = 0.95) -> Estimate | pd.DataFrame:
        """Any function of the parameters with its interval, by the delta method or the bootstrap.

        Args:
            function: Takes the parameters by name, as in ``lambda p: p["age"] / p["income"]``, and
                gives a number, or an array or dict of them for a table.
        """
        covariance, draws = self.covariance.to_numpy(), self._parameter_table()
        return quantity(function, level, self.params, covariance=covariance, draws=draws)

    def plot(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """The estimates with their intervals."""
        from electmodels._plotting import interval_plot

        return interval_plot(
            self._captions().for_plot({self.method: self.summary()}),
            title=self.model,
            xlabel="Estimate and 95% interval",
            reference=0,
            ax=ax,
            colours=colours,
        )

    def _parameter_table(self) -> pd.DataFrame | None:
        """The parameters in each resample, once there are any."""
        return None

    def _estimation(self) -> str:
        """The method and the kind of standard errors, for a table's note."""
        if self.std_errors.isna().all():
            return self.method
        kind = "" if self._parameter_table() is None else "bootstrap "
        return f"{self.method}, with {kind}standard errors in brackets"

    def _checks(self) -> dict[str, str]:
        return {
            "Converged": "yes" if self.converged else "no",
            "Observations used": f"{self.n_obs:,}",
            "Log-likelihood": f"{self.loglik:,.2f}",
            "Free parameters": f"{self.df:g}",
            "AIC, BIC": f"{self.aic:,.1f} and {self.bic:,.1f}",
        } | super()._checks()

    def _title(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        return (
            f"{self.model}: {self.method}, n = {self.n_obs:,}, "
            f"log-likelihood {self.loglik:,.2f}{state}"
        )
