"""The Alvarez-Nagler method, which puts strategic incentives into the utility (Appendix D)."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_count, check_level, check_option
from electmodels._runtime import float64
from electmodels._types import Figure
from electmodels.data._choices import Choices
from electmodels.fitting._batching import bucket_size, map_in_chunks
from electmodels.fitting._covariance import normal_draws
from electmodels.models.strategic._answers import interval_table, resample_count
from electmodels.models.strategic._arrays import Electorate
from electmodels.models.strategic._fitting import fit_survey
from electmodels.models.strategic._kernel import combination, total
from electmodels.models.strategic._survey import Race, build_survey, checked_sets
from electmodels.results._estimate import Estimate, row_estimate
from electmodels.results._fit import Fit
from electmodels.results._result import announced, field_values

INCENTIVES = ("party_distance", "party_closeness", "party_distance:party_closeness")
REVERSALS = ("first kind", "second kind", "complete")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AlvarezNaglerFit(Fit):
    """What ``alvarez_nagler`` gives. Intervals come from normal draws of the parameters."""

    _electorate: Electorate  # the incentives are its last terms, and viability its second set
    _centre: np.ndarray
    _spread: np.ndarray

    def strategic_share(
        self,
        *,
        among: str = "all",
        level: float = 0.95,
        resamples: int | None = None,
        seed: int = 0,
    ) -> Estimate:
        """The share of voters whose likeliest vote changes when the incentives are removed.

        ``among="trailing"`` is Alvarez, Boehmke and Nagler's variant: the share among voters
        whose favourite without the incentives is not viable.
        """
        check_option("among", among, ("all", "trailing"))
        counts = self._counts(level, resamples, seed)
        shares = counts["strategic"]
        if among == "trailing":
            if counts["trailing"][0] == 0:
                raise InputError("Every voter's predicted favourite is viable, so none trails.")
            defined = counts["trailing"] > 0
            shares = counts["trailing strategic"][defined] / counts["trailing"][defined]
        return row_estimate(interval_table(shares[0], shares[1:], [among], level), level)

    def reversals(
        self, *, level: float = 0.95, resamples: int | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """The share and the weighted number of ``voters`` whose preferences the incentives reverse.

        In the first kind, the favourite falls to third place or lower. In the second, a party
        from third place or lower rises to the top. A complete reversal is both.
        """
        counts = self._counts(level, resamples, seed)
        shares = np.stack([counts[kind] for kind in REVERSALS], axis=1)
        table = interval_table(shares[0], shares[1:], pd.Index(REVERSALS, name="reversal"), level)
        return table.assign(voters=np.round(shares[0] * self.n_obs, 6))

    @float64
    def _counts(self, level: float, resamples: int | None, seed: int) -> dict[str, np.ndarray]:
        """``predicted_shares`` at the estimates, and then at each draw."""
        check_level(level)
        check_count("seed", seed, least=0)
        count = resample_count(resamples, self.n_obs)
        params = np.vstack([self.params, normal_draws(self._centre, self._spread, count, seed)])
        padded = jax.device_put(self._electorate.padded(bucket_size(self.n_obs)))
        size = 48 * padded.considered.size
        return map_in_chunks(predicted_shares, params, padded, bytes_per_item=size)

    def _shares_by_method(self) -> dict[str, Estimate]:
        return {"Alvarez-Nagler": self.strategic_share()}

    def _findings(self) -> list[str]:
        return [
            f"For {self.strategic_share():.1%} of the voters, the incentives change the likeliest "
            "vote.",
            "This method takes every voter to respond to the incentives and to cast the likeliest "
            "vote. It is biased in simulation, and its interval does not allow for that.",
        ]

    def _figures(self) -> dict[str, Figure]:
        from electmodels.models.strategic import _plots

        return {"share": _plots.share_plot(self, (), None, None), "estimates": self.plot()}


def alvarez_nagler(
    choices: Choices, preference: str, *, shares: str, district: str | None = None, seats: int = 1
) -> AlvarezNaglerFit:
    """Fit a conditional logit of preferences and strategic incentives, for comparison.

    The incentives are ``party_distance`` and ``party_closeness`` from ``contention``, and their
    product. The arguments are those of ``StrategicVoting``.
    """
    voters = checked_sets(choices)
    voters, measures = Race(shares, district, seats).measured(voters)
    marker = "viable in the race"
    columns = {name: measures[name] for name in INCENTIVES[:2]} | {marker: measures["viable"]}
    voters = voters.assign(columns).complete(preference)
    survey = build_survey(voters, f"({preference}) + {' + '.join(INCENTIVES)}", (), None)
    terms = survey.preference_terms
    order = [c for c, term in enumerate(terms) if term not in INCENTIVES]
    if not order:
        raise InputError("The preference formula needs a term that differs between parties.")
    order += [terms.index(term) for term in INCENTIVES]
    electorate = dataclasses.replace(
        survey.electorate, attributes=survey.electorate.attributes[order]
    )
    survey = dataclasses.replace(
        survey, electorate=electorate, preference_terms=tuple(terms[c] for c in order)
    )
    found = fit_survey(survey, dropped=voters.dropped)
    viable = voters.spread(voters.per_row(marker)[marker], False).T
    fit = AlvarezNaglerFit(
        **field_values(dataclasses.replace(found, model="Alvarez-Nagler"), Fit),
        _electorate=dataclasses.replace(
            electorate, considered=np.stack([electorate.considered[0], viable])
        ),
        _centre=found._centre,
        _spread=found._spread,
    )
    return announced(fit)


def predicted_shares(params: jax.Array, electorate: Electorate) -> dict[str, Any]:
    """Shares of all voters. Where favourites tie, a statement must hold for each of them."""
    available, viable = electorate.considered
    cut = len(params) - len(INCENTIVES)
    sincere = combination(params[:cut], electorate.attributes[:cut])
    sophisticated = sincere + combination(params[cut:], electorate.attributes[cut:])

    def places(utility: jax.Array) -> jax.Array:
        """How many parties beat each one. One that is not available comes after all."""
        utility = jnp.where(available, utility, -jnp.inf)
        return total(1.0 * (utility[:, None] > utility))

    def every(among: jax.Array, holds: jax.Array) -> jax.Array:
        return total(1.0 * (among & ~holds)) == 0

    before, after = places(sincere), places(sophisticated)
    strategic, trailing = every(before == 0, after > 0), every(before == 0, ~viable)
    falls, rises = every(before == 0, after >= 2), every(after == 0, before >= 2)
    voters = {"strategic": strategic, "trailing": trailing}
    voters["trailing strategic"] = strategic & trailing
    voters |= dict(zip(REVERSALS, (falls, rises, falls & rises), strict=True))
    weights = electorate.weights / jnp.sum(electorate.weights)
    return {name: counted @ weights for name, counted in voters.items()}
