"""Fits that can be made again, on resamples of their rows."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Protocol, Self

import numpy as np
import pandas as pd
from scipy.linalg import eigh, pinvh
from scipy.special import chdtrc

from electmodels._errors import ConvergenceWarning, InputError, check_count, listing, unknown, warn
from electmodels._runtime import float64
from electmodels.data._columns import as_names
from electmodels.engine._maximum import maximise, maximise_each
from electmodels.engine._problem import Problem
from electmodels.results._estimate import draws_table, within
from electmodels.results._fit import Fit

_COUNTS_AT_ONCE = 20_000_000
_ML = "maximum likelihood"


class Source(Protocol):
    """What a result keeps, to set its problem up again."""

    def problem(self) -> Problem: ...


@dataclass(frozen=True)
class Unsaved:
    """A problem that holds the user's code, which a saved file never does."""

    @classmethod
    def of(cls, problem: Problem) -> "Unsaved":
        held = cls()
        vars(held)["_problem"] = problem
        return held

    def problem(self) -> Problem:
        if "_problem" not in vars(self):
            raise InputError(
                "That needs the model's program or priors, which are not saved with a result. Fit "
                "the model again."
            )
        return vars(self)["_problem"]

    def __reduce__(self) -> Any:
        return Unsaved, ()


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EngineFit(Fit):
    """A fit that the engine made. Values of its problem beyond ``params`` are a nuisance.

    Attributes:
        design_effects: With a survey design, each parameter's variance over what a simple random
            sample of this size would give.
    """

    design_effects: pd.Series | None = None
    _source: Source | None = None
    _position: np.ndarray | None = None
    _resampled: np.ndarray | None = None
    # The covariance of ``params`` from the information alone, and as the rows were drawn.
    _covariances: tuple[np.ndarray, np.ndarray] | None = None

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each parameter's estimate, standard error and interval."""
        table = super().summary(level)
        if self._resampled is not None:
            table = draws_table(
                self._parameter_table(), self.params.index, level, estimate=self.params
            )
        effects = self.design_effects
        return table if effects is None else table.assign(design_effect=effects)

    def wald_test(self, terms: str | Sequence[str]) -> pd.Series:
        """The ``chi2``, ``df`` and ``p_value`` of a test that all these parameters are zero.

        It rests on the fit's covariance, and so on any survey design. A term such as "region"
        stands for every parameter that begins "region[", in every latent class.
        """
        names, tested = self.params.index, np.zeros(len(self.params), bool)
        for term in as_names(terms):
            own = names.str.match(rf"(class \d+:)?{re.escape(str(term))}($|\[)")
            if not own.any():
                raise unknown("term", term, names)
            tested |= own
        errors = self.std_errors[tested]
        if not (errors > 0).all() or errors.empty:
            lacking = listing(errors.index[~(errors > 0)])
            raise InputError(f"Name terms that have standard errors. These have none: {lacking}.")
        correlation = self.covariance.loc[tested, tested].to_numpy() / np.outer(errors, errors)
        # Effects that sum to zero over the parties have one degree of freedom fewer.
        inverse, df = pinvh(correlation, rtol=1e-9, return_rank=True)
        ratios = (self.params[tested] / errors).to_numpy()
        chi2 = ratios @ inverse @ ratios
        return pd.Series({"chi2": chi2, "df": df, "p_value": chdtrc(df, chi2)}, name="wald_test")

    def lr_test(self, smaller: "EngineFit") -> pd.Series:
        """A likelihood-ratio test against a fit of the same rows without some of these terms.

        The smaller fit may also have one effect for all parties where this has one for each.

        Weights or a survey design inflate the ``deviance`` by about the tested parameters' mean
        ``design_effect``. ``chi2``, ``df`` and ``p_value`` allow for that, by Rao and Scott's
        second-order correction, so ``df`` need not be whole. The test is conservative where the
        smaller model has a parameter on its bound, such as a standard deviation of zero.
        """
        tested, contrasts = self._restrictions(smaller)
        assert self._covariances is not None
        plain, drawn = (
            contrasts @ each[np.ix_(tested, tested)] @ contrasts.T for each in self._covariances
        )
        scale = np.outer(*[np.diag(plain) ** -0.5] * 2)
        variances, axes = eigh(plain * scale)
        kept = variances > 1e-9 * variances.max()  # as in wald_test
        whitening = axes[:, kept] / np.sqrt(variances[kept])
        effects = np.linalg.eigvalsh(whitening.T @ (drawn * scale) @ whitening)
        deviance = 2 * (self.loglik - smaller.loglik)
        if deviance < -1e-3 or not np.isclose(self.df - smaller.df, len(effects)):
            raise InputError(
                "The smaller fit is not this one without some terms. Give both the same rows, "
                "weights and options, and check that both converged."
            )
        factor = np.sum(effects**2) / effects.sum()
        chi2, df = max(deviance, 0) / factor, round(effects.sum() / factor, 9)
        row = {"deviance": deviance, "design_effect": effects.mean(), "chi2": chi2, "df": df}
        return pd.Series(row | {"p_value": chdtrc(df, chi2)}, name="lr_test")

    @float64
    def bootstrap(
        self, resamples: int = 500, *, seed: int = 0, progress: bool | None = None
    ) -> Self:
        """This fit with standard errors and percentile intervals from resamples of its rows.

        Under a survey design it resamples clusters within strata.
        """
        check_count("resamples", resamples, least=2)
        check_count("seed", seed, least=0)
        values = self._refitted(resamples, np.random.default_rng(seed), progress)
        doubts = list(self.warnings)
        if len(values) < resamples:
            failed = f"{resamples - len(values):,} of the {resamples:,} resamples did not converge"
            if len(values) < 2:
                raise InputError(f"{failed}. Simplify the model, or use prior=True.")
            doubts.append(ConvergenceWarning(f"{failed}, and were left out of the intervals."))
            warn(doubts[-1])
        names, values = self.params.index, self._as_params(values)
        covariance = pd.DataFrame(np.atleast_2d(np.cov(values.T[: len(names)])), names, names)
        return dataclasses.replace(
            self, covariance=covariance, _resampled=values, warnings=tuple(doubts)
        )

    def _refitted(
        self, resamples: int, generator: np.random.Generator, progress: bool | None
    ) -> np.ndarray:
        """The values in each resample whose search converged, one to a row."""
        problem = self._origin().problem()
        if problem.rows < 2:
            raise InputError("There are no rows to resample. Put the observed sites in a plate.")
        objective, maxima = problem.objective(prior=self._has_program_prior()), []
        start = maximise(problem, objective).position if self._position is None else self._position
        step = max(_COUNTS_AT_ONCE // problem.rows // 25, 1) * 25
        for first in range(0, resamples, step):
            drawn = problem.resampled_counts(generator, min(step, resamples - first))
            changes = {"counts": problem.counted(drawn).counts}
            options = {"description": "resamples", "progress": progress}
            maxima.append(maximise_each(problem, objective, changes, start, **options))
        return np.vstack([some.values[np.asarray(some.converged)] for some in maxima])

    def _restrictions(self, smaller: "EngineFit") -> tuple[np.ndarray, np.ndarray]:
        """Which parameters a nested fit lacks, and the combinations of them that it holds at 0."""
        if type(smaller) is not type(self) or {self.method, smaller.method} != {_ML}:
            raise InputError("The test needs two maximum-likelihood fits of one kind of model.")
        if self._covariances is None:
            raise InputError("This fit was saved without what the test needs. Fit it again.")
        if smaller.n_obs != self.n_obs:
            raise InputError(
                f"The fits are of {self.n_obs:,} and {smaller.n_obs:,} rows. Drop the rows with "
                "missing values before fitting either."
            )
        tested = ~self.params.index.isin(smaller.params.index)
        contrasts, foreign = np.eye(tested.sum()), []
        for name in smaller.params.index.difference(self.params.index):
            merged = self.params.index[tested].str.startswith(f"{name}[")
            if merged.sum() < 2:
                foreign.append(name)
            else:
                contrasts -= np.outer(merged, merged) / merged.sum()
        if foreign or not tested.any():
            cause = f"It also has {listing(foreign)}." if foreign else "It has them all."
            raise InputError(f"The smaller fit must have only some of these parameters. {cause}")
        if len(lost := self.params.index[tested & ~(self.std_errors > 0)]):
            raise InputError(f"There is no standard error for {listing(lost)}, and so no test.")
        return tested, contrasts

    def _has_program_prior(self) -> bool:
        return self.method == "MAP"

    def _as_params(self, values: np.ndarray) -> np.ndarray:
        """From rows of the program's values, for a model that reports other parameters."""
        return values

    def _origin(self) -> Source:
        return self._source or Unsaved()

    def _estimation(self) -> str:
        suffix = "" if self.design_effects is None else " that allow for the survey's design"
        return super()._estimation() + suffix

    def _parameter_table(self) -> pd.DataFrame | None:
        return (
            None
            if self._resampled is None
            else pd.DataFrame(self._resampled[:, : len(self.params)], None, self.params.index)
        )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ModelFit(EngineFit):
    """The fit of a user's program.

    Attributes:
        em_history: With ``method="em"``, the log-likelihood after each step, plus any log prior.
        memberships: For a program with discrete latent sites, each row's chance of each of their
            values, given the data.
    """

    em_history: np.ndarray
    memberships: pd.DataFrame | None
    _bounds: Annotated[np.ndarray, "2 value"] | None = None

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each parameter's estimate, standard error and interval.

        An interval is symmetric on the log scale where the parameter has one bound, and on the
        logit scale where it has two.
        """
        table = super().summary(level)
        if self._bounds is None or self._resampled is not None:
            return table
        return within(self._bounds[0], self._bounds[1], table)
