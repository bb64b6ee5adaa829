"""Strategic voting as voters report it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_option, unknown
from electmodels._types import Axes, Colours, Figure
from electmodels.data._choices import Choices
from electmodels.data._columns import as_names, dropped_warnings, folded
from electmodels.engine._classification import clopper_pearson, effective_size
from electmodels.engine._people import Voters
from electmodels.models.strategic._answers import flow_index
from electmodels.models.strategic._survey import checked_sets, flags, without_gaps
from electmodels.results._estimate import Estimate, row_estimate
from electmodels.results._result import Result, announced


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class StatedReasons(Result):
    """What ``stated_reasons`` gives. Intervals are Clopper and Pearson's.

    With unequal weights they use Kish's effective number of voters, and under a survey design
    the number that gives the raw share its variance.

    Attributes:
        n_obs: The number of voters.
    """

    n_obs: int
    _effective: float
    _shares: pd.Series
    # The weights by preference and vote, and the squared weights by preference, where known.
    _flows: pd.DataFrame | None
    _squares: np.ndarray | None

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The "raw" share, and the "corrected" one where the preferred party is known."""
        return clopper_pearson(self._shares, self._effective, self._shares.index, level)

    def strategic_share(self, *, level: float = 0.95) -> Estimate:
        """The corrected share, or without a preferred party the raw one."""
        return row_estimate(self.summary(level).tail(1), level)

    def flows(self, *, among: str = "all", level: float = 0.95) -> pd.DataFrame:
        """The share of voters with each ``preference`` and ``vote``, as for a fitted mixture."""
        check_option("among", among, ("all", "preference"))
        if self._flows is None or self._squares is None:
            raise InputError("Flows need the party that voters prefer. Give preferred=.")
        weights, index = self._flows.to_numpy(), flow_index(self._flows.index)
        if among == "all":
            return clopper_pearson(weights.ravel() / weights.sum(), self._effective, index, level)
        supporters = np.maximum(weights.sum(axis=1), 1e-300)
        effective = np.repeat(supporters**2 / np.maximum(self._squares, 1e-300), len(weights))
        return clopper_pearson((weights / supporters[:, None]).ravel(), effective, index, level)

    def plot(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """The shares with their intervals."""
        from electmodels.models.strategic import _plots

        return _plots.share_plot(self, (), ax, colours)

    def _shares_by_method(self) -> dict[str, Estimate]:
        table = self.summary()
        return {f"Stated reasons, {kind}": row_estimate(table, label=kind) for kind in table.index}

    def _flows_by_method(self) -> dict[str, pd.DataFrame]:
        return {"Stated reasons": self.flows()}

    def _title(self) -> str:
        return f"Strategic voting by stated reasons: n = {self.n_obs:,}"

    def _findings(self) -> list[str]:
        if self._flows is None:
            return [
                f"{self.strategic_share():.1%} of the voters gave a tactical reason. This "
                "overstates strategic voting, because some of them voted for their favourite."
            ]
        return [
            f"{self.strategic_share():.1%} of the voters gave a tactical reason and named a "
            "preferred party other than the one that they voted for."
        ]


def stated_reasons(
    choices: Choices,
    reason: str,
    *,
    tactical: Sequence[Hashable] | None = None,
    preferred: str | None = None,
) -> StatedReasons:
    """The share of voters who say that they voted tactically.

    Args:
        choices: The voters and their votes.
        reason: The column of reasons for the vote. A voter with none is left out and counted.
        tactical: The answers that count as tactical. Without them, ``reason`` holds 0 or 1.
        preferred: The column of the party that the voter really preferred, which may be missing.
            The corrected share counts a tactical voter only if it is another party than the vote.
    """
    voters = checked_sets(choices)
    voters = without_gaps(voters, [reason])
    answers, weights = voters.per_voter(reason), voters.weights / voters.weights.mean()
    if tactical is None:
        said = flags(answers, reason)
    else:
        said = _among(answers[reason], as_names(tactical))  # type: ignore[arg-type]
    shares, flows, squares = {"raw": np.mean(weights * said)}, None, None
    if preferred is not None:
        parties, named = _preferences(voters.per_voter(preferred)[preferred], voters.alternatives)
        vote = np.asarray(voters.chosen)
        preference = np.where(said & (named >= 0), named, vote)
        shares["corrected"] = np.mean(weights * (preference != vote))
        cells = np.bincount(preference * len(parties) + vote, weights, len(parties) ** 2)
        flows = pd.DataFrame(cells.reshape(len(parties), -1), parties, parties)
        squares = np.bincount(preference, weights**2, len(parties))
    effective = effective_size(Voters(voters), weights, said)
    if squares is not None:
        squares *= len(voters) / np.mean(weights**2) / effective
    result = StatedReasons(
        n_obs=len(voters),
        _effective=effective,
        _shares=pd.Series(shares),
        _flows=flows,
        _squares=squares,
        dropped=voters.dropped,
        warnings=tuple(dropped_warnings(voters.dropped, "voters")),
    )
    return announced(result)


def _among(answers: pd.Series, tactical: list[Any]) -> np.ndarray:
    """Which answers are tactical. If none is, a mistyped label is likelier than a true zero."""
    codes, given = pd.factorize(answers)
    wanted = {folded(answer) for answer in tactical}
    matches = np.array([answer in tactical or folded(answer) in wanted for answer in given])
    if not matches.any():
        raise unknown("answer", tactical[0] if tactical else tactical, given)
    return matches[codes]


def _preferences(answers: pd.Series, parties: pd.Index) -> tuple[pd.Index, np.ndarray]:
    """The parties, with any further one that voters name, and each answer's position or -1."""
    codes, given = pd.factorize(answers)
    labels = {folded(party): party for party in parties}
    keys = [
        folded(parties[parties == answer][0] if answer in parties else answer) for answer in given
    ]
    if any(keys) and not set(keys) & set(labels):
        raise InputError(f"Column {answers.name!r} names none of the parties. Is it coded alike?")
    for key, answer in zip(keys, given, strict=True):
        if key:
            labels.setdefault(key, answer)
    positions = [list(labels).index(key) if key else -1 for key in keys]
    return pd.Index(labels.values()), np.array([*positions, -1])[codes]
