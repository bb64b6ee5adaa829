"""The values that missing covariates are summed and integrated over."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from electmodels.models.turnout._respondents import is_numeric

MAX_COMPLETIONS = 64
_MAX_ORDERED_LEVELS = 11
_NODES = {1: 11, 2: 7}  # for each of that many missing continuous covariates; 5 beyond
_FEWEST_NODES = 4


@dataclass(frozen=True)
class Covariate:
    """A column as numbers: a level's position, or a standard score; NaN where missing.

    Attributes:
        kind: "ordered", which includes binary, "unordered" or "continuous".
    """

    name: str
    kind: str
    values: np.ndarray
    levels: pd.Index
    centre: float = 0.0
    spread: float = 1.0

    @classmethod
    def of(cls, column: pd.Series) -> "Covariate":
        codes, levels = pd.factorize(column, sort=True)
        name, ranked = str(column.name), getattr(column.dtype, "ordered", False)
        if is_numeric(column) and len(levels) > _MAX_ORDERED_LEVELS:
            centre, spread = column.mean(), column.std(ddof=0)
            scores = ((column - centre) / spread).to_numpy()
            return cls(name, "continuous", scores, levels[:0], centre, spread)
        if is_numeric(column) or ranked or len(levels) <= 2:
            return cls(name, "ordered", np.where(codes < 0, np.nan, codes), levels)
        # Commonest first, so that renaming the levels does not change the model.
        order = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")
        ranks = np.where(codes < 0, np.nan, np.argsort(order)[codes])
        return cls(name, "unordered", ranks, levels[order])

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values)

    @property
    def shares(self) -> np.ndarray:
        seen = self.values[~self.missing].astype(int)
        return np.bincount(seen, minlength=len(self.levels)) / len(seen)

    @property
    def predictor_names(self) -> list[str]:
        if self.kind == "unordered":
            return [f"{self.name} = {level}" for level in self.levels[1:]]
        return [self.name]

    def predictors(self, values: np.ndarray) -> np.ndarray:
        """The centred columns by which this covariate predicts others; zero where missing."""
        if self.kind == "continuous":
            return np.nan_to_num(values)[:, None]
        if self.kind == "unordered":
            scores = np.eye(len(self.levels))[:, 1:]
        else:
            numeric = pd.api.types.is_numeric_dtype(self.levels)
            scores = np.asarray(self.levels if numeric else range(len(self.levels)), float)[:, None]
        scores = scores - self.shares @ scores
        spread = np.sqrt(self.shares @ scores**2)
        scores = scores / np.where(spread > 0, spread, 1)
        return np.where(np.isnan(values)[:, None], 0, scores[np.nan_to_num(values).astype(int)])

    def decoded(self, values: np.ndarray) -> pd.Index:
        if self.kind == "continuous":
            return pd.Index(self.centre + self.spread * values)
        return self.levels[values.astype(int)]


@dataclass(frozen=True)
class Completions:
    """Each completion's respondent, in order, its covariates, and its quadrature weight."""

    row: np.ndarray
    values: np.ndarray
    log_weight: np.ndarray


def complete(covariates: list[Covariate]) -> Completions:
    """Every combination of a respondent's missing levels, at Gauss-Hermite nodes for the rest.

    The nodes do not move with the parameters, so any formula can be evaluated on them once. A
    Normal approximation to the covariates puts them where each respondent's density lies.
    """
    values = np.column_stack([covariate.values for covariate in covariates])
    blocks = [covariate.predictors(covariate.values) for covariate in covariates]
    owner = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    scores = np.hstack(blocks)
    whole = ~np.isnan(values).any(axis=1)
    pilot = scores[whole] if whole.sum() >= 10 * len(owner) else scores
    mean = pilot.mean(axis=0)
    covariance = np.atleast_2d(np.cov(pilot.T, ddof=0)) + 1e-6 * np.eye(len(owner))

    patterns, pattern_of = np.unique(np.isnan(values), axis=0, return_inverse=True)
    parts = []
    for number, pattern in enumerate(patterns):
        rows, lacking = np.flatnonzero(pattern_of == number), np.flatnonzero(pattern)
        smooth = [j for j in lacking if covariates[j].kind == "continuous"]
        discrete = [j for j in lacking if j not in smooth]
        codes, nodes, log_weight = _rule([covariates[j].shares for j in discrete], len(smooth))
        filled = np.repeat(values[rows, None], len(log_weight), axis=1)
        filled[:, :, discrete] = codes
        if smooth:
            wanted, seen = np.isin(owner, smooth), ~pattern[owner]
            cross = covariance[np.ix_(seen, wanted)]
            slopes = np.linalg.solve(covariance[np.ix_(seen, seen)], cross)
            root = np.linalg.cholesky(covariance[np.ix_(wanted, wanted)] - cross.T @ slopes)
            centres = mean[wanted] + (scores[rows][:, seen] - mean[seen]) @ slopes
            filled[:, :, smooth] = centres[:, None] + nodes @ root.T
            log_density = -(nodes**2 + math.log(2 * math.pi)).sum(axis=1) / 2
            log_weight = log_weight - log_density + np.log(np.diag(root)).sum()
        flat = filled.reshape(-1, len(covariates))
        parts.append((np.repeat(rows, len(log_weight)), flat, np.tile(log_weight, len(rows))))
    row, filled, log_weight = (np.concatenate(part) for part in zip(*parts, strict=True))
    order = np.argsort(row, kind="stable")
    return Completions(row[order].astype(np.int32), filled[order], log_weight[order])


def _rule(shares: list[np.ndarray], dimensions: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Level codes, standard Normal nodes and log weights, for one pattern of missing values."""
    room = MAX_COMPLETIONS / math.prod(map(len, shares))
    count = min(_NODES.get(dimensions, 5), int(room ** (1 / max(dimensions, 1)) + 1e-9))
    if count < (_FEWEST_NODES if dimensions else 1):
        return _sampled_rule(shares, dimensions)
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    axes = [range(len(share)) for share in shares] + [range(count)] * dimensions
    grid = np.array(list(itertools.product(*axes)), int)
    codes, picks = grid[:, : len(shares)], grid[:, len(shares) :]
    return codes, nodes[picks], np.log(weights / weights.sum())[picks].sum(axis=1)


def _sampled_rule(
    shares: list[np.ndarray], dimensions: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Importance sampling at fixed Sobol points, where the full grid would be too large."""
    from scipy.stats import qmc

    points = qmc.Sobol(len(shares) + dimensions, rng=0).random(MAX_COMPLETIONS)
    codes = np.zeros((MAX_COMPLETIONS, len(shares)), int)
    log_weight = np.full(MAX_COMPLETIONS, -math.log(MAX_COMPLETIONS))
    for axis, share in enumerate(shares):
        proposal = 0.9 * share + 0.1 / len(share)
        codes[:, axis] = np.searchsorted(np.cumsum(proposal)[:-1], points[:, axis])
        log_weight -= np.log(proposal[codes[:, axis]])
    return codes, ndtri(points[:, len(shares) :]), log_weight
