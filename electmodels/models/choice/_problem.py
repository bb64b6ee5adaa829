"""A model's voters, terms and constraint, and the standardised scale on which it is solved."""

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from electmodels._errors import ElectmodelsWarning, InputError
from electmodels.data._choice_sets import ChoiceSets
from electmodels.data._collinearity import inflation
from electmodels.data._columns import dropped_warnings
from electmodels.engine import _problem as engine
from electmodels.fitting._batching import pad_rows
from electmodels.models.choice._arrays import Blocks, Inputs, Layout, Voters, to_blocks
from electmodels.models.choice._people import arranged, person_codes, person_design
from electmodels.models.choice._terms import Covariates, Terms
from electmodels.models.choice._variant import Rows, Variant
from electmodels.results._result import field_values

_MAX_MOVE = 2.0  # of a richer logit's standardised coefficients, in one step


class _Standardised(NamedTuple):
    blocks: Blocks
    centres: np.ndarray
    scales: np.ndarray
    inflation: np.ndarray


@dataclass(frozen=True, eq=False)
class Problem:
    """What a model and its results share. Everything else is derived, and is not saved.

    A *position* is a matrix of ``rows`` by parties on the standardised scale, with a generic term
    in its first entry. *Coefficients* are on the user's scale, with a generic term in every entry.

    Attributes:
        constraint: "symmetric", "reference" or "none".
        reference: The reference party, under that constraint.
        bucketed: Whether to pad the voters to a size that other groups share.
        panel: The column that says which voters are one person.
    """

    choices: ChoiceSets
    terms: Terms
    constraint: str
    reference: Hashable = None
    bucketed: bool = False
    variant: Variant = dataclasses.field(default_factory=Variant)
    panel: str | None = None

    def __post_init__(self) -> None:
        if len(self.choices.voter_codes) == len(self.choices):
            raise InputError("No voter had more than one party to choose from.")
        if self.constraint == "reference" and self.reference not in self.parties:
            raise InputError(f"No voter could choose the reference party {self.reference!r}.")

    def __getstate__(self) -> dict[str, Any]:
        # Unpickling would round the cached JAX arrays to single precision.
        return field_values(self)

    def of_voters(self, positions: np.ndarray) -> "Problem":
        choices = dataclasses.replace(self.choices.take(positions), dropped={}).offered()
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

    @cached_property
    def rows(self) -> Rows:
        return self.variant.rows(self.terms, self.choices)

    @cached_property
    def searches(self) -> dict[bool, tuple[Any, np.ndarray]]:
        """Those that have been made, with the prior and without."""
        return {}

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows.names), len(self.parties)

    @property
    def chosen(self) -> np.ndarray:
        if self.choices.chosen is None:
            raise InputError("These voters have no votes to fit. Give Choices the choice column.")
        return self.choices.chosen

    @cached_property
    def weights(self) -> np.ndarray:
        """Survey weights with mean one, so that the sample's size is its number of voters."""
        return self.choices.weights / self.choices.weights.mean()

    @property
    def is_weighted(self) -> bool:
        return bool(np.ptp(self.weights) > 0)

    def voters(self, choices: ChoiceSets) -> Voters:
        """What ``variant.chances`` takes, for any voters with these parties."""
        own = self.variant.traits(self.terms, choices), self.variant.structure(self.terms, choices)
        return Voters(*self.terms.covariates(choices), choices.available, *own)

    def inputs(self, layout: Layout) -> Inputs:
        blocks, centres, scales, _ = self._standardised
        generic = self.terms.of_kind("generic")
        return Inputs(blocks, centres, scales, generic, self.transform, layout, *self._richer)

    @cached_property
    def _richer(self) -> tuple[Any, ...]:
        """The last fields of ``Inputs``."""
        choices, terms = self.choices, self.terms
        structure = self.variant.structure(terms, choices)
        traits = pad_rows(
            self.variant.traits(terms, choices), self._standardised.blocks.weights.size
        )
        if not self.variant.by_person:
            return traits, structure
        people = arranged(
            choices, self.panel, self.weights, terms.covariates(choices), self.bucketed
        )
        count = len(terms.names)
        entries = self.from_params(np.eye(len(self.labels)))[: self.free[:count].sum(), :count]
        return traits, structure, people, np.moveaxis(entries, 0, 2)

    def pose(
        self, names: list[str], layout: Layout, prior: str, is_direct: bool = False
    ) -> engine.Problem:
        """The engine's problem, whose values have these names."""
        inputs, variant, rows = self.inputs(layout), self.variant, len(self.chosen)
        design, weights = self.choices.design, inputs.blocks.weights
        if variant.by_person:
            rows, weights = len(person_codes(self.choices, self.panel)[1]), inputs.people.weights
            design = person_design(self.choices, self.panel)
        return engine.Problem.of(
            variant.program,
            (inputs, prior),
            np.eye(len(names)),
            names=names,
            rows=rows,
            padding=weights.size - rows,
            is_weighted=self.is_weighted,
            designs=(design,) if design else (),
            kernel=variant.kernel(is_direct),
            search=engine.Search(np.inf if variant.is_plain else _MAX_MOVE, tolerance=1e-10),
        )

    @cached_property
    def posed(self) -> engine.Problem:
        """The one whose values are the flattened position, for a basis or penalty to constrain."""
        places, parties = np.eye(self.free.size), len(self.parties)
        none = places[:, :0]
        layout = Layout(places[:, :parties], places[:, parties:], np.float64(1), none.T, none, none)
        names = [f"{term}[{party}]" for term in self.rows.names for party in self.parties]
        return self.pose(names, layout, "normal", is_direct=True)

    @property
    def scales(self) -> np.ndarray:
        own = np.tile(self._standardised.scales, self.variant.copies)
        return np.r_[own, 1 / np.diag(self._units)]

    @property
    def inflation(self) -> np.ndarray:
        own = np.tile(self._standardised.inflation, self.variant.copies)
        return np.r_[own, np.ones(len(self._units))]

    @cached_property
    def free(self) -> np.ndarray:
        """The entries of a position that are parameters."""
        rows, free = self.rows, np.ones(self.shape, bool)
        free[rows.of_kind("voter") & rows.in_role("intercept")] = self.terms.has_intercept
        free[rows.of_kind("generic"), 1:] = free[rows.in_role("held")] = False
        if self.constraint == "reference":
            free[rows.of_kind("voter"), self.parties.get_loc(self.reference)] = False
        return free

    def in_role(self, role: str) -> np.ndarray:
        """Which parameters are."""
        return self.rows.in_role(role)[np.nonzero(self.free)[0]]

    def centred(self, penalised: bool = False) -> np.ndarray:
        """The rows that sum to zero. Only a penalty or a prior can stand in for a constraint."""
        rows = self.rows.of_kind("voter") & (self.constraint != "reference")
        is_loose = penalised and self.constraint == "none"
        return rows & self.rows.in_role("intercept") if is_loose else rows

    @cached_property
    def labels(self) -> pd.Index:
        """The parameters' names, in the order of ``coefficients[free]``."""
        names, generic = self.rows.names, self.rows.of_kind("generic")
        return pd.Index(
            names[row] if generic[row] else f"{names[row]}[{self.parties[party]}]"
            for row, party in np.argwhere(self.free)
        )

    @cached_property
    def transform(self) -> np.ndarray:
        """The matrix that turns a flattened position into flattened coefficients."""
        terms, parties = len(self.terms.names), len(self.parties)
        unit = np.eye(terms * parties).reshape(terms, parties, -1)
        generic = self.terms.of_kind("generic")
        unit[generic] = unit[generic, :1]
        unit /= self._standardised.scales[:, None, None]
        unit[0] -= np.einsum("tj,tjd->jd", self._standardised.centres, unit)
        if self.constraint == "reference":
            unit[0] -= unit[0, self.parties.get_loc(self.reference)].copy()
        else:
            unit[0] -= unit[0].mean(axis=0)
        added = np.kron(self._units, np.eye(parties)[np.arange(parties) * self.free[-1]])
        return block_diag(*[unit.reshape(terms * parties, -1)] * self.variant.copies, added)

    @cached_property
    def _units(self) -> np.ndarray:
        return self.variant.units(self.terms, self.choices, self._standardised.scales)

    def coefficients(self, positions: np.ndarray) -> np.ndarray:
        flat = positions.reshape(*positions.shape[:-2], -1)
        found = self.variant.canonical((flat @ self.transform.T).reshape(positions.shape))
        return found + 0.0  # no negative zeros

    def of_params(self, covariance: np.ndarray) -> np.ndarray:
        """From a flattened position's covariance. Any further entries stay as they are."""
        further = np.eye(len(covariance) - self.free.size)
        jacobian = block_diag(self.transform[self.free.ravel()], further)
        return jacobian @ covariance @ jacobian.T

    def require_no_areas(self, what: str) -> None:
        if self.variant.columns:
            raise InputError(
                f"{what} is not offered with random intercepts such as (1 | area). Use fit(), or "
                "sample() with the Normal prior, or leave that term out."
            )

    def positions(self, coefficients: np.ndarray) -> np.ndarray:
        """The inverse of ``coefficients``."""
        free, units = self.free.ravel(), self.scales[np.nonzero(self.free)[0]]
        inverse = np.linalg.pinv(units[:, None] * self.transform[np.ix_(free, free)], 1e-13) * units
        positions = np.zeros(coefficients.shape)
        positions[..., self.free] = coefficients[..., self.free] @ inverse.T
        return positions

    def from_params(self, params: np.ndarray) -> np.ndarray:
        """Coefficients from parameters along the last axis."""
        values = np.zeros((*params.shape[:-1], *self.shape))
        values[..., self.free] = params
        return np.where(self.rows.of_kind("generic")[:, None], values[..., :1], values)

    def frame(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            values, pd.Index(self.rows.names[: len(values)], name="term"), self.parties
        )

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
        cells = self.weights[:, None] * self.choices.available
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
