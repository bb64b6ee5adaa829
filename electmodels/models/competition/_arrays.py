"""A race as checked arrays: who votes, who stands where, and where each may go."""

import dataclasses
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtri

from electmodels._errors import ElectmodelsWarning, InputError, check_option
from electmodels._types import Array
from electmodels.data._columns import folded
from electmodels.fitting._batching import bucket_size, pad_rows
from electmodels.models.competition import _options
from electmodels.models.competition._options import Moves
from electmodels.models.competition._quantities import Electorate, probabilities

_CLOUD_POINTS, _FEWEST_COPIES = 2**14, 8
_MOST_DRAWS = 250  # of a fit, for a standard error


@dataclass(frozen=True)
class Race:
    """Voters are sorted by their values, so that no result depends on the table's order.

    Attributes:
        spreads: The standard deviations of the ideal points, or None if they are known.
        rows: The labels of the voters that are used, in the table's order.
        ranks: Where each of those is among the sorted voters.
        draws: Of a fitted model's parameters; there may be none.
    """

    voters: Electorate
    spreads: Annotated[np.ndarray, "voter issue"] | None
    rows: pd.Index
    ranks: Annotated[np.ndarray, "voter"]
    candidates: pd.Index
    issues: pd.Index
    positions: Annotated[np.ndarray, "candidate issue"]
    lower: Annotated[np.ndarray, "candidate issue"]
    upper: Annotated[np.ndarray, "candidate issue"]
    dropped: dict[str, int]
    warnings: tuple[ElectmodelsWarning, ...]
    draws: np.ndarray

    @property
    def copies(self) -> int:
        """How many points stand for each voter's uncertain ideal point."""
        if self.spreads is None:
            return 1
        return max(_FEWEST_COPIES, _CLOUD_POINTS // bucket_size(len(self.rows), smallest=1))

    @cached_property
    def electorate(self) -> Electorate:
        """The voters to compute with: uncertain ones as clouds of points, and all padded."""
        count = len(self.rows) * self.copies
        cloud = self.voters.by_voter(lambda array: np.repeat(array, self.copies, axis=0))
        if self.spreads is not None:
            noise = _normal_cloud(count, len(self.issues)) * np.repeat(self.spreads, self.copies, 0)
            cloud = dataclasses.replace(cloud, points=cloud.points + noise)
        padded = cloud.by_voter(lambda array: pad_rows(array, bucket_size(count)))
        with jax.enable_x64(True):
            padded = padded.by_voter(jax.device_put)
        return dataclasses.replace(padded, weights=self.cloud_weights(self.voters.weights))

    def cloud_weights(self, weights: Array) -> np.ndarray:
        """Weights of the sorted voters, as weights of the electorate's points."""
        shared = np.repeat(weights / weights.sum() / self.copies, self.copies)
        return pad_rows(shared, bucket_size(len(shared)), fill=0)

    def resampled(self, seed: int) -> Electorate:
        """A Bayesian bootstrap of the voters, under one draw of the fit if it has any."""
        rng = np.random.default_rng(seed)
        weights = self.cloud_weights(self.voters.weights * rng.exponential(size=len(self.rows)))
        voters = self._under(rng.choice(self.draws)) if len(self.draws) else self.electorate
        return dataclasses.replace(voters, weights=weights)

    def _under(self, draw: np.ndarray) -> Electorate:
        logit = self.voters.logit
        return dataclasses.replace(self.electorate, logit=logit and logit._replace(parameters=draw))

    def chances(self, positions: np.ndarray, voters: Electorate | None = None) -> np.ndarray:
        """Each sorted voter's chance of voting for each candidate."""
        points = np.asarray(probabilities(voters or self.electorate, positions))
        used = points[: len(self.rows) * self.copies]
        return used.reshape(len(self.rows), self.copies, -1).mean(axis=1)

    def shares(self, positions: np.ndarray) -> np.ndarray:
        return np.dot(self.voters.weights, self.chances(positions))

    def mean(self, values_of: Callable[[Electorate], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Weighted means over the sorted voters, with errors for their sampling and for the fit."""
        weights, values = self.voters.weights, values_of(self.electorate)
        means, count = weights @ values, len(values)
        variances = weights**2 @ (values - means) ** 2 * count / max(count - 1, 1)
        if len(self.draws):
            thinned = self.draws[:: -(-len(self.draws) // _MOST_DRAWS)]
            variances += np.var([weights @ values_of(self._under(draw)) for draw in thinned], 0)
        return np.asarray(means), np.sqrt(variances)

    def number_of(self, candidate: Hashable) -> int:
        """A candidate's row. None is the one named "Challenger", or else the last."""
        if candidate is None:
            names = [folded(name) for name in self.candidates]
            return names.index("challenger") if "challenger" in names else len(names) - 1
        check_option("candidate", candidate, self.candidates)
        return list(self.candidates).index(candidate)

    def frame(self, positions: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(np.array(positions), self.candidates, self.issues)

    def moved(self, moves: Moves) -> np.ndarray:
        """The positions after ``moves``: a table or mapping for some candidates and issues."""
        positions = self.positions.copy()
        if moves is None:
            return positions
        if not isinstance(moves, pd.DataFrame | dict):
            raise InputError("Give positions as a DataFrame, or as a dict by candidate.")
        for name, place in moves.iterrows() if isinstance(moves, pd.DataFrame) else moves.items():
            row = self.number_of(name)
            if isinstance(place, dict | pd.Series):
                place = dict(zip(self.issues, positions[row], strict=True)) | dict(place.items())
            positions[row] = _options.by_label(place, self.issues, f"the position of {name!r}")
        return positions


def _normal_cloud(count: int, size: int) -> np.ndarray:
    """Standard Normal quasi-random points. Each voter's run of them is even, and has mean zero."""
    from scipy.stats import qmc

    uniforms = qmc.Sobol(size, rng=0).random_base2((count // 2 - 1).bit_length())
    normals = ndtri(uniforms[: count // 2] + 2.0**-31)
    return np.stack([normals, -normals], axis=1).reshape(count, size)
