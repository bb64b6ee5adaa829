"""The fraud mixture, as users meet it."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from electmodels._errors import check_count, check_option
from electmodels._runtime import float64
from electmodels._types import Priors
from electmodels.data._columns import as_names, group_rows, matched_columns
from electmodels.data._parameters import with_params
from electmodels.engine._methods import Sampled
from electmodels.engine._problem import check_prior_options
from electmodels.engine._sampling import Request
from electmodels.models.fraud._baselines import BASELINES
from electmodels.models.fraud._estimation import DEFAULT_STARTS, METHODS, Estimator
from electmodels.models.fraud._fitting import Options, fit_selection
from electmodels.models.fraud._groups import FraudGroups, fit_districts
from electmodels.models.fraud._results import FraudFit, FraudPosterior
from electmodels.models.fraud._returns import Returns
from electmodels.models.fraud._simulation import checked_point, simulated_columns
from electmodels.results._result import announced


class FraudMixture(Sampled[FraudPosterior]):
    """Mebane's (2016) mixture of honest units and units with incremental or extreme fraud.

    Fraud here turns non-voters and opposition votes into votes for one leading party, which raises
    a unit's turnout and the leader's share together. Ordinary politics can do the same, so a
    pattern is a reason to look closer and never proof. One honest distribution seldom fits a whole
    country: for a verdict on an election, use ``Forensics``.

    Rows with a missing count, words in place of a count, no register, no votes, more votes than
    voters, or totals of other rows are left out, and counted in a result's ``dropped``.

    Args:
        table: One row for each polling station or other small unit.
        eligible: The column of registered voters.
        valid: The column of valid votes.
        leader: The column of the leading party's votes. Given several, the party with the most
            votes leads, in each group separately under ``fit_by``.
        baseline: The distribution of honest returns: "robust", which allows long tails and
            correlation, or "normal", the paper's, which flags many honest elections.
        covariates: A formula, such as ``"region + urban"``, whose terms shift honest turnout and
            share.
        risk: A formula whose terms shift the log odds of incremental and of extreme fraud against
            none. A term that also goes with honest turnout or share belongs in both formulas.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        eligible: str,
        valid: str,
        leader: str | Sequence[str],
        baseline: str = "robust",
        covariates: str | None = None,
        risk: str | None = None,
    ) -> None:
        check_option("baseline", baseline, BASELINES)
        self._returns = Returns(table, eligible, valid, leader, covariates, risk)
        self._selection = self._returns.select(np.arange(len(table)))
        self._baseline = self._selection.adapted(BASELINES[baseline])

    def __repr__(self) -> str:
        return (
            f"FraudMixture({len(self._selection.used):,} units, leader={self._selection.leader!r}, "
            f"baseline={self._baseline.name!r}, covariates={self._returns.formula!r}, "
            f"risk={self._returns.risk!r})"
        )

    @float64
    def fit(
        self,
        *,
        prior: bool = False,
        priors: Priors = None,
        method: str = "newton",
        starts: int = DEFAULT_STARTS,
    ) -> FraudFit:
        """Maximise the likelihood. The result does not depend on a seed or on the rows' order.

        Args:
            prior: Maximise the posterior density instead, under the priors of ``program``.
            priors: NumPyro distributions in place of those, by the names of a fit's ``params`` or
                of the program's sites. Each is cut to the range that the model allows.
            method: "newton" for quasi-Newton steps, or "em" to take the paper's EM steps from each
                start first. It reaches the same maximum, more slowly.
            starts: How many starting points to search from. The likelihood can have several modes,
                and the result warns where another start gives another answer.
        """
        options, probes = _checked(prior, priors, method, starts), 2 * DEFAULT_STARTS
        return announced(fit_selection(self._baseline, self._selection, options, probes))

    @float64
    def fit_by(
        self,
        columns: str | Sequence[str],
        *,
        prior: bool = False,
        priors: Priors = None,
        method: str = "newton",
        starts: int = DEFAULT_STARTS,
        progress: bool | None = None,
    ) -> FraudGroups:
        """Fit each group of rows apart, and control the false discovery rate across them.

        A group that is too small or cannot be fitted is reported as such.

        Args:
            columns: The column or columns that define the groups.
        """
        options = _checked(prior, priors, method, starts)
        if priors is not None:  # a mistake in them is no fault of any one group
            Estimator.of(self._baseline, self._selection, prior, priors)
        table = matched_columns(self._returns.table, as_names(columns))
        labels, groups = group_rows(table, columns)
        return announced(
            fit_districts(self._baseline, self._returns, labels, groups, options, progress)
        )

    def program(self, observed: bool = True) -> None:
        """The NumPyro program, for the usable rows in the table's order.

        Its site "shares" holds each unit's non-voters and opposition votes as fractions of its
        register. With ``observed=False`` it draws them, and records "valid" and "leader" counts.
        Run it under ``jax.enable_x64(True)`` to score.
        """
        from electmodels.models.fraud._program import program

        baseline, spreads = self._baseline, self._selection.spreads
        units = self._selection.units.take(np.argsort(self._selection.used))
        prior, bounds = baseline.prior(len(spreads)), np.array(baseline.bounds(units))
        program(units, baseline, prior, bounds, spreads, observed)

    def simulate(
        self, *, seed: int = 0, params: Mapping[str, float] | pd.Series | None = None
    ) -> pd.DataFrame:
        """The usable rows, with new valid and leader votes for the same registers and covariates.

        The columns ``true_component`` and ``true_fraud_votes`` say what happened at each unit, and
        ``attrs["params"]`` holds the parameters.

        Args:
            params: A value for every name in a fit's ``params``. By default they are drawn from
                the prior.
        """
        check_count("seed", seed, least=0)
        generator, selection = np.random.default_rng(seed), self._selection
        names = selection.names(self._baseline)
        if params is None:
            point = self._prior_draw(generator)
        else:
            point = checked_point(self._baseline, params, names, selection.spreads)
        units = selection.units.take(np.argsort(selection.used))
        columns = simulated_columns(self._baseline, point, units, generator)
        _, valid, *leaders = self._returns.columns
        table = self._returns.table.iloc[np.sort(selection.used)]
        table = table.drop(columns=[name for name in leaders if name != selection.leader])
        for name, values in columns.items():
            table[{"valid": valid, "leader": selection.leader}.get(name, name)] = values
        return with_params(table, names, self._baseline.natural(point, selection.spreads))

    def _sample(self, request: Request) -> FraudPosterior:
        from electmodels.models.fraud._sampling import sample_selection  # it imports NumPyro

        return sample_selection(self._baseline, self._selection, request)

    def _prior_draw(self, generator: np.random.Generator) -> np.ndarray:
        from scipy.stats import truncnorm

        mean, precision = self._baseline.prior(len(self._selection.spreads))
        ends = (self._baseline.bounds(self._selection.units) - mean) * precision**0.5
        return truncnorm.rvs(*ends, mean, precision**-0.5, random_state=generator)


def leader_of(model: FraudMixture) -> Hashable:
    return model._selection.leader


def _checked(prior: bool, priors: Priors, method: str, starts: int) -> Options:
    check_prior_options(prior, priors)
    check_option("method", method, METHODS)
    check_count("starts", starts)
    return Options(prior, priors, method, starts)
