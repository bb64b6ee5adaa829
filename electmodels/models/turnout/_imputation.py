"""The sequence of conditionals that models a sample's incomplete covariates."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import ndtri

from electmodels._errors import InputError
from electmodels.fitting._batching import pad_rows
from electmodels.models.turnout._arrays import Cells, Covariates
from electmodels.models.turnout._completions import Covariate, complete
from electmodels.models.turnout._respondents import UNKNOWN, Respondents

_CHUNK = 128
_NO_LOWER, _NO_UPPER, _FIRST_THRESHOLD = 0, 1, 2


@dataclass(frozen=True)
class Imputation:
    """A sample's completions, and the labels and starting values of its covariates' parameters."""

    table: pd.DataFrame
    row: np.ndarray
    truth: np.ndarray
    covariates: Covariates | None
    labels: list[str]
    start: np.ndarray


@dataclass(frozen=True)
class _Conditional:
    """A Normal regression, or an ordered probit where the outcome has ``shares``."""

    name: str
    applies: np.ndarray
    outcome: np.ndarray
    shares: np.ndarray | None

    def thresholds(self) -> tuple[list[str], np.ndarray, np.ndarray]:
        """Labels, starting values, and the matrix that adds gaps up to thresholds."""
        if self.shares is None:
            return ["intercept", "log sd"], np.zeros(2), np.eye(2)
        cuts = ndtri(np.cumsum(self.shares)[:-1])
        labels = ["threshold", *(f"log gap {gap}" for gap in range(1, len(cuts)))]
        return labels, np.r_[cuts[0], np.log(np.diff(cuts))], np.tri(len(cuts))


def impute(sample: Respondents, first_parameter: int) -> Imputation:
    """Order the covariates from the most complete to the least, each given those before it.

    A validation sample has no outcome equation, so its true answer joins the sequence, last.
    """
    is_validation = sample.name != "survey"
    lacking = sample.table[sample.covariates].isna().sum()
    if not (lacking.any() or (is_validation and (sample.truth == UNKNOWN).any())):
        return Imputation(
            sample.table, np.arange(len(sample.truth)), sample.truth, None, [], np.zeros(0)
        )
    for name in lacking.index[lacking == len(sample.table)]:
        raise InputError(f"The usable rows of the {sample.name} have no values for {name!r}.")
    sequence = [
        Covariate.of(sample.table[name]) for name in lacking.sort_values(kind="stable").index
    ]
    if is_validation:
        truth = pd.Categorical.from_codes(sample.truth, range(sample.truth.max() + 1))
        sequence.append(Covariate.of(pd.Series(truth, name="true answer")))
    completions = complete(sequence)
    row = completions.row
    table = sample.table.iloc[row].reset_index(drop=True)
    truth = sample.truth[row]

    builder = _Builder(row, sample.weight, first_parameter)
    for covariate, values in zip(sequence, completions.values.T, strict=True):
        is_truth = is_validation and covariate is sequence[-1]
        if is_truth:
            truth = np.asarray(covariate.decoded(values), int)
        elif covariate.missing.any():
            table[covariate.name] = table[covariate.name].fillna(
                pd.Series(covariate.decoded(values))
            )
        builder.varies |= covariate.missing
        if is_truth or covariate.missing.any():
            for conditional in _conditionals(covariate, values):
                builder.add(conditional)
        builder.condition_on(covariate, values)
    labels = [f"{sample.name.split()[0]}, {label}" for label in builder.labels]
    covariates = builder.finished(completions.log_weight) if labels else None
    return Imputation(table, row, truth, covariates, labels, np.array(builder.start))


def _conditionals(covariate: Covariate, values: np.ndarray) -> Iterator[_Conditional]:
    everyone = np.ones(len(values), bool)
    if covariate.kind == "continuous":
        yield _Conditional(covariate.name, everyone, values, None)
    elif covariate.kind == "unordered":  # this level, or one of the later ones?
        shares = covariate.shares
        for rank, level in enumerate(covariate.levels[:-1]):
            here = shares[rank] / shares[rank:].sum()
            name = f"{covariate.name} beyond {level}"
            yield _Conditional(name, values >= rank, values > rank, np.array([here, 1 - here]))
    elif len(covariate.levels) > 1:
        yield _Conditional(covariate.name, everyone, values, covariate.shares)


class _Builder:
    """Collects the conditionals' distinct cases, so that each is evaluated once."""

    def __init__(self, row: np.ndarray, weight: np.ndarray, first_parameter: int) -> None:
        self.row, self.weight, self.first_parameter = row, weight, first_parameter
        self.varies = np.zeros(len(weight), bool)
        self.labels: list[str] = []
        self.start: list[float] = []
        self._predictors, self._names = np.zeros((len(row), 0)), list[str]()
        self._case = np.zeros(len(row), int)
        self._cells: list[Cells] = []
        self._thresholds: list[int] = []
        self._accumulators: list[np.ndarray] = []
        self._varying: list[np.ndarray] = []
        self._fixed: list[np.ndarray] = []

    def condition_on(self, covariate: Covariate, values: np.ndarray) -> None:
        self._predictors = np.hstack([self._predictors, covariate.predictors(values)])
        self._names += covariate.predictor_names
        self._case = _refined(self._case, values)

    def add(self, conditional: _Conditional) -> None:
        labels, start, accumulator = conditional.thresholds()
        first_slope = self.first_parameter + len(self.labels)
        slopes = first_slope + np.arange(len(self._names))
        first = _FIRST_THRESHOLD + len(self._thresholds)
        self.labels += [f"{conditional.name}, {label}" for label in [*self._names, *labels]]
        self.start += [0.0] * len(slopes) + list(start)
        self._thresholds += list(first_slope + len(slopes) + np.arange(len(labels)))
        self._accumulators.append(accumulator)

        if conditional.shares is None:
            self._add_cells(conditional, conditional.applies, slopes, first, first + 1)
            return
        bounds = [_NO_LOWER, *range(first, first + len(labels)), _NO_UPPER]
        for level, (lower, upper) in enumerate(itertools.pairwise(bounds)):
            members = conditional.applies & (conditional.outcome == level)
            self._add_cells(conditional, members, slopes, lower, upper)

    def _add_cells(
        self,
        conditional: _Conditional,
        members: np.ndarray,
        slopes: np.ndarray,
        lower: int,
        upper: int,
    ) -> None:
        used = np.flatnonzero(members)
        cases = _refined(self._case[used], conditional.outcome[used])
        _, examples, cell = np.unique(cases, return_index=True, return_inverse=True)
        chunks = -(-len(examples) // _CHUNK)
        examples = pad_rows(used[examples], chunks * _CHUNK).reshape(chunks, _CHUNK)
        outcome = conditional.outcome[examples].astype(float)
        rows = self.row[used]
        varying = self.varies[rows]
        fixed = ~varying & (np.diff(rows, prepend=-1) > 0)
        counts = np.bincount(cell[fixed], self.weight[rows[fixed]], minlength=outcome.size)
        cell = cell + sum(cells.counts.size for cells in self._cells)
        self._varying.append(np.stack([cell[varying], used[varying]]))
        self._fixed.append(np.stack([cell[fixed], rows[fixed]]))
        self._cells.append(
            Cells(
                predictors=self._predictors[examples].transpose(0, 2, 1),
                slopes=np.tile(slopes, (chunks, 1)),
                continuous=np.full((chunks, 1), conditional.shares is None),
                lower=np.full((chunks, 1), lower),
                upper=np.full((chunks, 1), upper),
                value=outcome,
                counts=counts.reshape(outcome.shape).astype(float),
            )
        )

    def finished(self, log_weight: np.ndarray) -> Covariates:
        width = max(1, *(cells.slopes.shape[1] for cells in self._cells))

        def widened(cells: Cells) -> Cells:
            extra = (0, width - cells.slopes.shape[1])
            return cells._replace(
                predictors=np.pad(cells.predictors, [(0, 0), extra, (0, 0)]),
                slopes=np.pad(cells.slopes, [(0, 0), extra]),
            )

        cells = Cells(*map(np.concatenate, zip(*map(widened, self._cells), strict=True)))
        return Covariates(
            cells=cells if cells.continuous.any() else cells._replace(value=None),
            threshold_parameters=np.array(self._thresholds),
            positive=np.concatenate([np.arange(len(part)) > 0 for part in self._accumulators]),
            accumulate=block_diag(*self._accumulators),
            row=self.row,
            log_weight=log_weight,
            varying=tuple(np.hstack(self._varying).astype(np.int32)),
            fixed=tuple(np.hstack(self._fixed).astype(np.int32)),
        )


def _refined(cases: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Codes that tell apart whatever ``cases`` or ``values`` do."""
    codes, distinct = pd.factorize(values)
    return pd.factorize(cases * len(distinct) + codes)[0]
