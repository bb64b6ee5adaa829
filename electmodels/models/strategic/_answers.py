"""The quantities of interest, which a fit and a posterior offer alike."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import astuple
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from electmodels._errors import check_count, check_level, check_option
from electmodels._runtime import float64, key_from
from electmodels._types import Axes, Colours, Figure
from electmodels.data._labels import Captions
from electmodels.engine._averages import Chances
from electmodels.engine._people import NewRows, People
from electmodels.engine._prediction import Fitted, Predictions
from electmodels.engine._uncertainty import Uncertainty
from electmodels.fitting._batching import bucket_size, map_in_chunks
from electmodels.models.strategic._arrays import Electorate
from electmodels.models.strategic._new_rows import chances_of, fitted_voters, read_voters
from electmodels.models.strategic._quantities import Draw, Tally
from electmodels.models.strategic._survey import Survey
from electmodels.results._estimate import Estimate, draws_table, row_estimate, with_headlines

_VOTERS_AT_ONCE = 8192


class StrategicAnswers(Predictions):
    """The methods of both ``StrategicFit`` and ``StrategicPosterior``.

    Predictions are of the vote, over all modes. New voters need the columns of viability, or of
    vote shares. Plots take ``ax``, the axes to draw on, and ``colours`` by party or method.
    """

    _survey: Survey

    def strategic_share(
        self,
        probabilities: str = "posterior",
        *,
        errors: str = "independent",
        level: float = 0.95,
        resamples: int | None = None,
        seed: int = 0,
        parameters_only: bool = False,
    ) -> Estimate:
        """The share of voters whose vote differs from their sincere choice.

        The other quantities take these options too.

        Args:
            probabilities: "posterior" conditions on each voter's vote, and describes the voters in
                the sample. "prior" gives what the model expects of voters like them.
            errors: With "independent", the paper's, each mode draws its own choice, so a chance
                switch between two viable parties counts as strategic. With "shared", one draw of
                utilities serves all modes, and only leaving a party that is not viable counts.
            level: The coverage of the interval.
            resamples: The number of parameter draws behind it. By default 1,000, falling to 200
                between 100,000 and 500,000 voters.
            seed: The seed of those draws.
            parameters_only: Give the paper's interval, which leaves out the doubt about which
                voters were strategic, and so is too narrow for the sample's own share.
        """
        tally = _tally("share", probabilities, errors, level)
        estimate, draws = self._evaluate(tally, resamples, seed, realised=not parameters_only)
        return row_estimate(interval_table(estimate, draws, ["strategic share"], level), level)

    def mode_shares(
        self,
        probabilities: str = "posterior",
        *,
        level: float = 0.95,
        resamples: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The share of voters in each mode. One whose favourite is viable can be in any."""
        tally = _tally("modes", probabilities, "independent", level)
        index = pd.Index(self._survey.mode_labels, name="mode")
        return interval_table(*self._evaluate(tally, resamples, seed), index, level)

    def voter_probabilities(
        self,
        *,
        errors: str = "independent",
        level: float = 0.95,
        resamples: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Each voter's ``vote``, and the ``prior`` and ``posterior`` chance that it is strategic.

        Each chance has an interval, such as ``prior_lower`` to ``prior_upper``.
        """
        survey = self._survey
        table = pd.DataFrame({"vote": survey.parties[survey.electorate.vote]}, survey.voters)
        for kind in ("prior", "posterior"):
            tally = _tally("voters", kind, errors, level)
            parts = []
            for first in range(0, len(table), _VOTERS_AT_ONCE):
                some = survey.electorate.take(slice(first, first + _VOTERS_AT_ONCE))
                estimate, draws = self._evaluate(tally, resamples, seed, electorate=some)
                parts.append(interval_table(estimate, draws, None, level)[: len(some.vote)])
            names = [kind, f"{kind}_lower", f"{kind}_upper"]
            table[names] = pd.concat(parts)[["estimate", "lower", "upper"]].to_numpy()
        return table

    def flows(
        self,
        probabilities: str = "posterior",
        *,
        errors: str = "independent",
        among: str = "all",
        level: float = 0.95,
        resamples: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The share of voters with each sincere ``preference`` and each ``vote``, a row a pair.

        ``flows()["estimate"].unstack()`` is the square table. Its columns add up to the vote
        shares. With ``among="preference"`` the shares are of those who prefer that party, and the
        rows add up to one; they are zero for a party that nobody could prefer.
        """
        check_option("among", among, ("all", "preference"))
        tally = _tally("flows", probabilities, errors, level)
        estimate, draws = self._evaluate(tally, resamples, seed)
        if among == "preference":
            # A draw in which nobody prefers a party says nothing of where its supporters go.
            estimate = estimate / np.maximum(estimate.sum(axis=-1, keepdims=True), 1e-300)
            supporters = draws.sum(axis=-1, keepdims=True)
            draws = np.where(supporters > 0, draws / np.maximum(supporters, 1e-300), estimate)
        return interval_table(estimate, draws, flow_index(self._survey.parties), level)

    def counterfactual_shares(
        self,
        probabilities: str = "posterior",
        *,
        errors: str = "independent",
        level: float = 0.95,
        resamples: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Vote shares by ``scenario`` and ``party``: "actual", "all sincere" and "all strategic".

        With further modes, each has a scenario named after its column. Viability stays as it is
        in every scenario. Posterior "actual" shares are the sample's own, and have no error.
        """
        tally = _tally("scenarios", probabilities, errors, level)
        scenarios = ["actual", *(f"all {mode}" for mode in self._survey.mode_labels)]
        index = _pairs(pd.Index(scenarios), self._survey.parties, ["scenario", "party"])
        return interval_table(*self._evaluate(tally, resamples, seed), index, level)

    def plot(
        self, against: Sequence[Any] = (), *, ax: Axes = None, colours: Colours = None
    ) -> Figure:
        """The strategic share by method.

        Args:
            against: Results of ``stated_reasons`` or ``alvarez_nagler``, or other mixtures, to
                draw alongside.
        """
        from electmodels.models.strategic import _plots

        return _plots.share_plot(self, against, ax, colours)

    def plot_flows(
        self, against: Sequence[Any] = (), *, ax: Axes = None, colours: Colours = None
    ) -> Figure:
        """The largest flows from preference to vote. ``against`` is as in ``plot``."""
        from electmodels.models.strategic import _plots

        return _plots.flow_plot(self, against, ax, colours)

    def plot_counterfactuals(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """The vote shares if all voters were in one mode."""
        from electmodels.models.strategic import _plots

        return _plots.counterfactual_plot(self.counterfactual_shares(), ax, colours)

    def plot_estimates(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """The parameters with their intervals."""
        return super().plot(ax=ax, colours=colours)  # type: ignore[misc]

    def _parameter_draws(self, count: int, seed: int) -> tuple[np.ndarray | None, np.ndarray]:
        """The point estimate, or None to average over the draws, and at most ``count`` draws."""
        raise NotImplementedError

    @cached_property
    def _fitted(self) -> Fitted:
        return fitted_voters(self._survey)

    def _uncertainty(self, seed: int = 0) -> Uncertainty:
        point, draws = self._parameter_draws(resample_count(None, len(self._survey.voters)), seed)
        return Uncertainty(point, draws=draws)

    def _read(self, new: NewRows, weighted: bool) -> People:
        return read_voters(self._survey, self._fitted.people, new, weighted)

    def _chances(self, people: People) -> Chances:
        return chances_of(self._survey, people)

    @float64
    def _evaluate(
        self,
        tally: Tally,
        resamples: int | None,
        seed: int,
        realised: bool = True,
        electorate: Electorate | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """A quantity's estimate, and its draws along the first axis."""
        key = key_from(seed)
        count = resample_count(resamples, len(self._survey.voters))
        point, draws = self._parameter_draws(count, seed)
        params = draws if point is None else np.vstack([draws, point])
        streams = np.arange(len(params))
        electorate = electorate or self._survey.electorate
        padded = electorate.padded(bucket_size(len(electorate.vote)))
        values = map_in_chunks(
            tally,
            Draw(params, streams, realised & (streams < len(draws))),
            (jax.device_put(padded), key),
            bytes_per_item=48 * padded.considered.size,
            description="intervals",
            progress=None if len(padded.vote) > 50_000 else False,
        )
        return values.mean(axis=0) if point is None else values[-1], values[: len(draws)]

    def _captions(self) -> Captions:
        return self._survey.captions

    def _shares_by_method(self) -> dict[str, Estimate]:
        return {
            "Mixture, prior probabilities": self.strategic_share("prior"),
            "Mixture, posterior probabilities": self.strategic_share(),
            "Mixture, posterior, shared errors": self.strategic_share(errors="shared"),
        }

    def _flows_by_method(self) -> dict[str, pd.DataFrame]:
        return {"Mixture": self.flows()}

    def _batch_table(self) -> pd.DataFrame:
        share = pd.DataFrame([astuple(self.strategic_share())[:4]], ["strategic_share"])
        return with_headlines(share, self.summary())  # type: ignore[attr-defined]

    def _findings(self) -> list[str]:
        return [
            f"{self.strategic_share():.1%} of these voters chose a party other than the one that "
            f"they would have chosen sincerely. Counting only those who left a party that was not "
            f"viable, the share is {self.strategic_share(errors='shared'):.1%}.",
            "Sincere choices are predicted, not observed. Weak predictors of preference overstate "
            "the share, and predictors that are shaped by the vote understate it.",
        ]

    def _figures(self) -> dict[str, Figure]:
        return {
            "share": self.plot(),
            "flows": self.plot_flows(),
            "counterfactuals": self.plot_counterfactuals(),
            "estimates": self.plot_estimates(),
        }


def resample_count(resamples: int | None, voters: int) -> int:
    if resamples is None:
        return int(np.clip(10**8 // voters, 200, 1000))
    check_count("resamples", resamples, least=2)
    return resamples


def interval_table(
    estimate: np.ndarray, draws: np.ndarray, index: Iterable[Hashable] | None, level: float
) -> pd.DataFrame:
    """Percentile intervals, stretched to an estimate that is on a bound or under one voter."""
    table = draws_table(draws, index, level, estimate)
    return table.assign(
        lower=np.minimum(table["lower"], table["estimate"]),
        upper=np.maximum(table["upper"], table["estimate"]),
    )


def flow_index(parties: pd.Index) -> pd.MultiIndex:
    return _pairs(parties, parties, ["preference", "vote"])


def _pairs(first: pd.Index, second: pd.Index, names: list[str]) -> pd.MultiIndex:
    """Every pair. Unlike ``from_product``, this keeps the order when a level is unstacked."""
    codes = np.indices((len(first), len(second))).reshape(2, -1)
    return pd.MultiIndex([first, second], codes, names=names)


def _tally(quantity: str, probabilities: str, errors: str, level: float) -> Tally:
    check_option("probabilities", probabilities, ("posterior", "prior"))
    check_option("errors", errors, ("independent", "shared"))
    check_level(level)
    return Tally(quantity, probabilities == "posterior", errors == "shared")
