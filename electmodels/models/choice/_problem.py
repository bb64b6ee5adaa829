"""A model's voters, terms and constraint, and the standardised scale on which it is solved."""

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from electmodels._errors import ElectmodelsWarning, InputError
from electmodels.data._choices import Choices
from electmodels.data._collinearity import inflation
from electmodels.data._columns import dropped_warnings
from electmodels.engine import _problem as engine
from electmodels.models.choice._inputs import Blocks, Inputs, Layout, to_blocks
from electmodels.models.choice._likelihood import Logit
from electmodels.models.choice._program import vote_choice
from electmodels.models.choice._terms import Covariates, Terms
from electmodels.results._encoding import storable
from electmodels.results._result import field_values

MODEL_NAME = "Vote choice"


class _Standardised(NamedTuple):
    blocks: Blocks
    centres: np.ndarray
    scales: np.ndarray
    inflation: np.ndarray


@storable("choice.problem")
@dataclass(frozen=True, eq=False)
class Problem:
    """What a model and its results share. Everything else is derived, and is not saved.

    A *position* is a matrix of terms by parties on the standardised scale, with a generic term in
    its first entry. *Coefficients* are on the user's scale, with a generic term in every entry.

    Attributes:
        constraint: "symmetric", "reference" or "none".
        reference: The reference party, under that constraint.
        bucketed: Whether to pad the voters to a size that other groups share.
    """

    choices: Choices
    terms: Terms
    constraint: str
    reference: Hashable = None
    bucketed: bool = False

    def __post_init__(self) -> None:
        if len(self.choices._voter_codes) == len(self.choices):
            raise InputError("No voter had more than one party to choose from.")
        if self.constraint == "reference" and self.reference not in self.parties:
            raise InputError(f"No voter could choose the reference party {self.reference!r}.")

    def __getstate__(self) -> dict[str, Any]:
        # Unpickling would round the cached JAX arrays to single precision.
        return field_values(self)

    def of_voters(self, positions: np.ndarray) -> "Problem":
        choices = dataclasses.replace(self.choices._take(positions), dropped={})._offered()
        return dataclasses.replace(self, choices=choices, bucketed=True)

    def has_voters_of(self, other: "Problem") -> bool:
        return (
            self.choices.voters.equals(other.choices.voters)
            and self.parties[self.chosen].equals(other.parties[other.chosen])
            and np.allclose(self.weights, other.weights)
        )

    @property
    def parties(self) -> pd.Index:
        return self.choices.alternatives

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.terms.names), len(self.parties)

    @property
    def chosen(self) -> np.ndarray:
        if self.choices._chosen is None:
            raise InputError("These voters have no votes to fit. Give Choices the choice column.")
        return self.choices._chosen

    @cached_property
    def weights(self) -> np.ndarray:
        """Survey weights with mean one, so that the sample's size is its number of voters."""
        return self.choices._weights / self.choices._weights.mean()

    @property
    def is_weighted(self) -> bool:
        return bool(np.ptp(self.weights) > 0)

    def inputs(self, layout: Layout) -> Inputs:
        blocks, centres, scales, _ = self._standardised
        generic = self.terms.of_kind("generic")
        return Inputs(blocks, centres, scales, generic, self.transform, layout)

    def pose(
        self, names: list[str], layout: Layout, prior: str, is_direct: bool = False
    ) -> engine.Problem:
        """The engine's problem, whose values have these names."""
        inputs, voters = self.inputs(layout), len(self.chosen)
        return engine.Problem.of(
            vote_choice,
            (inputs, prior),
            np.eye(len(names)),
            names=names,
            rows=voters,
            padding=inputs.blocks.weights.size - voters,
            is_weighted=self.is_weighted,
            designs=(self.choices._design,) if self.choices._design else (),
            kernel=Logit(is_direct),
            search=engine.Search(tolerance=1e-10),
        )

    @cached_property
    def posed(self) -> engine.Problem:
        """The one whose values are the flattened position, for a basis or penalty to constrain."""
        places, parties = np.eye(self.free.size), len(self.parties)
        none = places[:0]
        layout = Layout(places[:, :parties], places[:, parties:], np.float64(1), none, none.T)
        names = [f"{term}[{party}]" for term in self.terms.names for party in self.parties]
        return self.pose(names, layout, "normal", is_direct=True)

    @property
    def scales(self) -> np.ndarray:
        return self._standardised.scales

    @property
    def inflation(self) -> np.ndarray:
        return self._standardised.inflation

    @cached_property
    def free(self) -> np.ndarray:
        """The entries of a position that are parameters."""
        free = np.ones(self.shape, bool)
        free[0] = self.terms.has_intercept
        free[self.terms.of_kind("generic"), 1:] = False
        if self.constraint == "reference":
            free[self.terms.of_kind("voter"), self.parties.get_loc(self.reference)] = False
        return free

    def centred(self, penalised: bool = False) -> np.ndarray:
        """The rows that sum to zero. Only a penalty or a prior can stand in for a constraint."""
        rows = self.terms.of_kind("voter") & (self.constraint != "reference")
        if penalised and self.constraint == "none":
            rows[1:] = False
        return rows

    @cached_property
    def labels(self) -> pd.Index:
        """The parameters' names, in the order of ``coefficients[free]``."""
        names, generic = self.terms.names, self.terms.of_kind("generic")
        return pd.Index(
            names[row] if generic[row] else f"{names[row]}[{self.parties[party]}]"
            for row, party in np.argwhere(self.free)
        )

    @cached_property
    def transform(self) -> np.ndarray:
        """The matrix that turns a flattened position into flattened coefficients."""
        terms, parties = self.shape
        unit = np.eye(terms * parties).reshape(terms, parties, -1)
        generic = self.terms.of_kind("generic")
        unit[generic] = unit[generic, :1]
        unit /= self.scales[:, None, None]
        unit[0] -= np.einsum("tj,tjd->jd", self._standardised.centres, unit)
        if self.constraint == "reference":
            unit[0] -= unit[0, self.parties.get_loc(self.reference)].copy()
        else:
            unit[0] -= unit[0].mean(axis=0)
        return unit.reshape(terms * parties, -1)

    def coefficients(self, positions: np.ndarray) -> np.ndarray:
        flat = positions.reshape(*positions.shape[:-2], -1)
        return (flat @ self.transform.T).reshape(positions.shape) + 0.0  # no negative zeros

    def from_params(self, params: np.ndarray) -> np.ndarray:
        """Coefficients from parameters along the last axis."""
        values = np.zeros((*params.shape[:-1], *self.shape))
        values[..., self.free] = params
        return np.where(self.terms.of_kind("generic")[:, None], values[..., :1], values)

    def frame(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, pd.Index(self.terms.names, name="term"), self.parties)

    def result_fields(self, doubts: Sequence[ElectmodelsWarning] = ()) -> dict[str, Any]:
        """What every result of this problem holds."""
        dropped = self.choices.dropped
        warnings = (*dropped_warnings(dropped, "voters"), *doubts)
        return {"_problem": self, "dropped": dropped, "warnings": warnings}

    @cached_property
    def _standardised(self) -> _Standardised:
        """Terms scaled by their standard deviation, pooled over voters and parties.

        Centring only moves the intercepts, so each party gets its own centre, which conditions
        the problem best.
        """
        voter, party = self.terms.covariates(self.choices)
        cells = self.weights[:, None] * self.choices._available
        parts = [
            _standardise(voter[:, None], self.weights[:, None], self.terms.has_intercept),
            _standardise(party, cells, self.terms.has_intercept),
        ]
        (voter, voter_centres, voter_scales), (party, party_centres, party_scales) = parts
        voter[:, 0, 0], voter_centres[0, 0] = self.terms.has_intercept, 0
        blocks = to_blocks(
            Covariates(voter[:, 0], party), self.choices, self.weights, self.bucketed
        )
        step = 1 + len(voter) // 5000
        return _Standardised(
            blocks,
            np.concatenate([voter_centres.T.repeat(len(self.parties), axis=1), party_centres.T]),
            np.concatenate([voter_scales, party_scales]),
            inflation(np.hstack([voter[::step, 0], party[::step, 0]]), self.terms.relatives()),
        )


def _standardise(
    values: np.ndarray, weights: np.ndarray, centre: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Voters by parties by terms, standardised; with the centres and the scales."""
    totals = weights.sum(axis=0)
    means = np.einsum("nj,njk->jk", weights, values) / totals[:, None]
    deviations = values - means
    variances = np.einsum("nj,njk,njk->jk", weights, deviations, deviations) / totals[:, None]
    shares = totals / totals.sum()
    scales = np.sqrt(shares @ (variances + (means - shares @ means) ** 2))
    scales[scales <= 1e-10 * np.abs(means).max(axis=0)] = 1
    if not centre:
        return values / scales, np.zeros_like(means), scales
    # What is left of a constant after centring is rounding error.
    deviations *= (np.sqrt(variances) > 1e-10 * np.abs(means)) / scales
    return deviations, means, scales
