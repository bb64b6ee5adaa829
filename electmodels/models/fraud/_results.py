"""A fit and a posterior."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from electmodels._errors import check_count
from electmodels._runtime import float64, in_parallel_shown
from electmodels._types import Axes, Colours, Figure
from electmodels.engine._results import EngineFit
from electmodels.fitting._covariance import transformed_covariance
from electmodels.models.fraud import _quantities, _wording
from electmodels.models.fraud._answers import FraudAnswers
from electmodels.models.fraud._estimation import Estimator
from electmodels.models.fraud._quantities import TOTALS
from electmodels.models.fraud._returns import units_of
from electmodels.models.fraud._risk import sampled_effects
from electmodels.models.fraud._significance import SIGNIFICANCE, bootstrap_ratios, p_values
from electmodels.results._estimate import symmetric_in, wald_table
from electmodels.results._posterior import Posterior

_ENDS = ("lower", "upper")
_NEGLIGIBLE = 0.1


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FraudFit(FraudAnswers, EngineFit):
    """A fitted fraud mixture. A parameter that belongs only to a dropped component is NaN.

    Attributes:
        baseline: "robust" or "normal".
        leader: The column of the party that the model lets gain votes.
        units: One row for each row of the table, with its index: the counts, the probabilities
            ``p_none``, ``p_incremental`` and ``p_extreme``, the expected ``fraud_votes``, split
            into ``manufactured_votes`` and ``stolen_votes``, and why the row was ``left_out``.
        risk_effects: With ``risk=``, each term's odds ratios and what it does to the suspect votes
            and to the leader's share, with 95% intervals.
        likelihood_ratio: Twice the gain in log-likelihood over the model without fraud.
        p_value: That ratio's calibrated p-value, or under the Normal baseline the paper's
            chi-square one. ``test`` gives the others.
        fraud_share: Expected fraudulent votes over valid votes.
        em_history: With ``method="em"``, the log-likelihood plus any log prior at each EM step from
            the best start. Beyond 2,048 units it is that of the sample on which starts run.
    """

    likelihood_ratio: float
    p_value: float
    fraud_share: float
    _null_point: np.ndarray
    _votes_covariance: np.ndarray
    _starts: int
    _spreads: np.ndarray | None = None
    em_history: np.ndarray | None = None

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each parameter's estimate, standard error and interval.

        Intervals are symmetric on the logit scale for a probability, on the log scale for a
        positive parameter, and in the reciprocal for degrees of freedom.
        """
        table, baseline = super().summary(level), self._mixture
        if self._resampled is not None:
            return table
        scales = baseline.column("scale", self._covariates.shape[1])
        table = symmetric_in("logit", table, np.isin(scales, ["odds", "logit"]))
        table = symmetric_in("log", table, scales == "log")
        estimate, ends = table["estimate"].to_numpy(), table[["lower", "upper"]].to_numpy(copy=True)
        for row, coordinate in enumerate(baseline.coordinates):
            limits = np.array([coordinate.lower, coordinate.upper])
            if coordinate.scale == "inverse":
                ends[row] = 1 / np.clip((2 - ends[row] / estimate[row]) / estimate[row], *limits)
            elif coordinate.name in ("alpha", "theta"):
                ends[row] = np.clip(ends[row], *np.exp(limits))
            elif not coordinate.scale:
                ends[row] = np.clip(ends[row], *limits)
        return table.assign(lower=ends[:, 0], upper=ends[:, 1])

    def totals(self, level: float = 0.95) -> pd.DataFrame:
        """Fraudulent votes in all, their share, and the leader's share without them.

        The intervals cover the uncertainty both in the parameters and in what happened at each
        unit. They include no fraud whenever the test does not reject it at ``1 - level``. With
        both components dropped there is no limit on the other side: ``sample`` gives one.
        """
        return pd.DataFrame(
            self._totals(level),
            list(_quantities.TOTALS),
            ["estimate", "std_error", "lower", "upper"],
        )

    @float64
    def bootstrap(
        self, resamples: int = 500, *, seed: int = 0, progress: bool | None = None
    ) -> Self:
        """This fit with standard errors and intervals from resamples of its units.

        They carry over to ``totals``, ``risk_effects`` and ``quantity``. Each resample climbs from
        this fit's maximum. A parameter that is on a bound, or that some resample drops with its
        component, has no interval: ``sample`` gives one.
        """
        fit = super().bootstrap(resamples, seed=seed, progress=progress)
        points, votes = np.split(np.asarray(fit._resampled)[:, len(self.params) :], [-2], axis=1)
        estimator, effects = self._estimator(), self.risk_effects
        units, (results, _) = estimator.units, estimator.likelihood.evaluate(self._point)
        covariance = _quantities.votes_covariance(units, results, np.cov(votes.T), self._point)
        if effects is not None:
            terms = list(effects.index.unique("term"))
            drawn = sampled_effects(self._mixture, units, self._scales, terms, points)
            effects = effects.assign(
                **{end: pd.DataFrame(drawn)[end].where(effects[end].notna()) for end in _ENDS}
            )
        return dataclasses.replace(fit, _votes_covariance=covariance, risk_effects=effects)

    def paper_magnitudes(self) -> pd.Series:
        """The paper's votes moved, M_i and M_e, and their shares of valid votes, p_i and p_e.

        They credit a unit with its component's average fraud, whatever its own counts allow.
        """
        used = self.units[["p_incremental", "p_extreme"]].dropna()
        return _quantities.paper_magnitudes(
            self._mixture,
            self._point,
            self._used,
            used.to_numpy().T,
        )

    @float64
    def test(
        self, *, resamples: int = 0, seed: int = 0, progress: bool | None = None
    ) -> pd.DataFrame:
        """The likelihood-ratio test of no fraud, with one row for each way to get its p-value.

        Args:
            resamples: How many elections to simulate without fraud and refit, for a parametric
                bootstrap. Its p-value cannot fall below ``1 / (resamples + 1)``.
        """
        check_count("resamples", resamples, least=0)
        check_count("seed", seed, least=0)
        values = p_values(self.baseline, self.likelihood_ratio, self.n_obs, self._mixture.risks)
        if resamples:
            ratios = bootstrap_ratios(
                self._mixture,
                self._null_point,
                self._used,
                prior=self.method == "MAP",
                own_priors=self._own_priors(),
                starts=self._starts,
                resamples=resamples,
                seed=seed,
                progress=progress,
            )
            values["bootstrap"] = (1 + np.sum(ratios >= self.likelihood_ratio)) / (1 + resamples)
        return pd.DataFrame({"likelihood_ratio": self.likelihood_ratio, "p_value": values})

    def plot(self, *, seed: int = 0, ax: Axes = None, colours: Colours = None) -> Figure:
        """The fingerprint of turnout by share: observed, and simulated with and without fraud."""
        return self._fingerprint(seed, ax, colours)

    @property
    def _scales(self) -> np.ndarray:
        """The covariates' spreads. The first release saved only their effects on both scales."""
        own = slice(self._mixture.size, self._mixture.size + self._covariates.shape[1])
        given = self._spreads
        return self._point[own] / self.params.to_numpy()[own] if given is None else given

    def _own_priors(self) -> Any:
        """They are the user's code, which a loaded result says that it lacks."""
        return self._source and self._source.problem()

    def _estimator(self) -> Estimator:
        units = self._used
        units, prior = units.take(units.canonical_order()), self.method == "MAP"
        return Estimator(self._mixture, units, prior=prior, own_priors=self._own_priors())

    def _refitted(
        self, resamples: int, generator: np.random.Generator, progress: bool | None
    ) -> np.ndarray:
        """The parameters, their point, and the votes that it finds moved at the real units."""
        estimator, count = self._estimator(), self.n_obs
        held = ~estimator.free(self._point)

        def refit(seed: int) -> np.ndarray | None:
            counts = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count))
            if (point := estimator.resampled(self._point, counts)) is None:
                return None
            params = self._mixture.natural(point, self._scales)
            params[held | estimator.undefined(point)] = np.nan
            votes = _quantities.moved(estimator.units, estimator.likelihood.evaluate(point)[0])
            return np.r_[params, point, votes.sum(axis=1)]

        seeds = generator.integers(2**63, size=resamples).tolist()
        rows = in_parallel_shown(refit, seeds, "resamples", progress)
        return np.array([row for row in rows if row is not None])

    def _totals(self, level: float) -> np.ndarray:
        units = self.units
        used = ~np.isnan(units["p_none"].to_numpy())
        manufactured, stolen, valid, leader = (
            units[name].to_numpy()[used].sum()
            for name in ("manufactured_votes", "stolen_votes", "valid", "leader")
        )
        estimate = _quantities.totals(manufactured, stolen, valid, leader)
        honest = np.array([estimate[-1] - 1, -1]) / (valid - manufactured)
        jacobian = np.array([[1, 1], [1, 0], [0, 1], [1 / valid, 1 / valid], honest])
        variances = np.diag(transformed_covariance(jacobian, self._votes_covariance))
        table = wald_table(estimate, np.sqrt(np.maximum(variances, 0)), None, level).to_numpy(
            copy=True
        )
        most = [leader, leader, leader, leader / valid, leader / valid]
        table[:, 2:] = np.clip(table[:, 2:].T, 0, most).T
        if self.p_value > 1 - level:
            table[:-1, 2], table[-1, 3] = 0, leader / valid
        return table

    def _title(self) -> str:
        return f"{super()._title()} ({self.baseline} baseline)"

    def _findings(self) -> list[str]:
        p_value = f"p = {self.p_value:.2g}" if self.p_value > 1e-6 else "p < 0.000001"
        test = f"(likelihood ratio {self.likelihood_ratio:,.1f}, {p_value})"
        if self.p_value > SIGNIFICANCE:
            sentences = [
                f"The model finds no significant pattern of fraud {test}.",
                _wording.no_evidence_sentence(self.totals().loc["fraud_share", "upper"]),
            ]
        else:
            sentences = _wording.misfit_sentences(self.warnings, self.fraud_share) or [
                f"The returns show a pattern that the model reads as fraud {test}.",
                *_wording.totals_sentences(self.totals(), self.units, self.leader),
            ]
        if self.p_value <= SIGNIFICANCE:
            sentences += _wording.risk_sentences(self.risk_effects)
        sentences += _wording.p_value_cautions(self.baseline, self.n_obs)
        return [*sentences, *_wording.cautions(self.baseline)]

    def _batch_table(self) -> pd.DataFrame:
        test = {"likelihood_ratio": self.likelihood_ratio, "p_value": self.p_value}
        return pd.concat([self.summary(), self.totals(), pd.DataFrame({"estimate": test})])

    def _figures(self) -> dict[str, Figure]:
        return {"fingerprint": self.plot(), "units": self.plot_units()}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FraudPosterior(FraudAnswers, Posterior):
    """Draws of the fraud mixture's parameters, and of the votes that fraud moved.

    Beyond 768 units the chains run on a weighted sample that is tuned to reproduce the whole
    likelihood. ``baseline``, ``leader``, ``risk_effects`` and ``units`` are as a fit's, with the
    last averaged over the posterior.

    Attributes:
        approximation_error: The standard deviation, over draws, of the exact log-likelihood minus
            the one that the chains ran on. It is zero where they ran on the exact one.
    """

    approximation_error: float

    @property
    def fraud_share(self) -> float:
        """The posterior mean of fraudulent votes over valid votes."""
        return float(self._draws("fraud_share").mean())

    def totals(self, level: float = 0.95) -> pd.DataFrame:
        """Fraudulent votes in all, their share, and the leader's share without them."""
        return self._intervals(level).loc[list(TOTALS)]

    def plot(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """The posterior of the fraudulent share, and of the leader's share without it."""
        from electmodels.models.fraud._plots import totals_plot

        units = units_of(self.units)
        reported = units.leader.sum() / units.valid.sum()
        fraud, honest = self._draws("fraud_share"), self._draws("leader_share_without_fraud")
        return totals_plot(fraud, honest, reported, self.leader, ax, colours)

    def plot_fingerprint(
        self, *, seed: int = 0, ax: Axes = None, colours: Colours = None
    ) -> Figure:
        """Turnout by share: observed, and simulated at the posterior medians."""
        return self._fingerprint(seed, ax, colours)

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

    def _figures(self) -> dict[str, Figure]:
        return {
            "totals": self.plot(),
            "fingerprint": self.plot_fingerprint(),
            "units": self.plot_units(),
        }
