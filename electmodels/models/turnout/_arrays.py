"""The arrays that compiled code reads, and where each parameter sits in the flat vector.

A *completion* is a respondent with one choice of values for whatever covariates they lack. With
nothing to impute there is one completion for each respondent.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import jax
import numpy as np

from electmodels._types import Array, Tree
from electmodels.fitting._batching import bucket_size, pad_rows


@dataclass(frozen=True)
class Block:
    """One equation's coefficients, as (columns, terms), and each grouping's (start, levels)."""

    start: int
    columns: int
    terms: int
    groups: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Layout:
    """The static side of a model. ``reports[k]`` is the misreport equation of true answer k.

    ``sites`` has the name and length of each of the program's parameters, in its order.
    """

    link: str
    outcome: Block
    reports: tuple[Block | None, ...]
    sites: tuple[tuple[str, int], ...]


class Inputs(NamedTuple):
    """One equation's standardised terms, group codes and fixed offset."""

    matrix: Annotated[Array, "term completion"]
    groups: tuple[Array, ...]
    offset: Annotated[Array, "completion"] | None = None


class Cells(NamedTuple):
    """The distinct cases of the covariates' conditionals, in chunks.

    A chunk's cases share a conditional and, if it is discrete, a level. ``slopes`` indexes the
    parameters. ``lower`` and ``upper`` index the thresholds, and give a continuous covariate's
    intercept and standard deviation instead. ``value`` is None where none is continuous.
    """

    predictors: Annotated[Array, "chunk term case"]
    slopes: Annotated[Array, "chunk term"]
    continuous: Annotated[Array, "chunk 1"]
    lower: Annotated[Array, "chunk 1"]
    upper: Annotated[Array, "chunk 1"]
    value: Annotated[Array, "chunk case"] | None
    counts: Annotated[Array, "chunk case"]


class Covariates(NamedTuple):
    """The model of a sample's incomplete covariates.

    Attributes:
        threshold_parameters: With ``positive`` and ``accumulate``, makes thresholds of them.
        row: Each completion's respondent.
        log_weight: Each completion's quadrature weight.
        varying: (cell, completion) pairs, for cells that differ among a respondent's completions.
        fixed: (cell, respondent) pairs for the rest, whose weights ``cells.counts`` adds up.
    """

    cells: Cells
    threshold_parameters: Annotated[Array, "threshold"]
    positive: Annotated[Array, "threshold"]
    accumulate: Annotated[Array, "threshold threshold"]
    row: Annotated[Array, "completion"]
    log_weight: Annotated[Array, "completion"]
    varying: tuple[Array, Array]
    fixed: tuple[Array, Array]


class Sample(NamedTuple):
    """A survey, or a validation sample, which has no ``outcome``.

    ``assumed`` is the true answer that a validation sample's completion stands for.
    """

    outcome: Inputs | None
    reports: tuple[Inputs | None, ...]
    truth: Annotated[Array, "completion"]
    reported: Annotated[Array, "completion"]
    weight: Annotated[Array, "respondent"]
    assumed: Annotated[Array, "completion"] | None = None
    area: Annotated[Array, "respondent"] | None = None
    covariates: Covariates | None = None


class Observed(NamedTuple):
    """Everything observed. ``odds`` multiplies the misreport odds of unvalidated respondents.

    ``to_standard`` takes coefficients in the data's units to those of the standardised terms.
    """

    survey: Sample
    validation: Sample | None
    to_standard: Annotated[Array, "coefficient coefficient"]
    area_turnout: Annotated[Array, "area"] | None = None
    area_error: Annotated[Array, "area"] | None = None
    odds: Array | None = None

    @property
    def samples(self) -> list[tuple[Sample, Array | None]]:
        """Each sample with its multiple of the odds."""
        others = [] if self.validation is None else [(self.validation, None)]
        return [(self.survey, self.odds), *others]


def padded(data: Observed) -> Observed:
    """The same likelihood in one of a few shapes, so that similar data share compiled code."""
    return _for_samples(data, lambda sample: _padded(sample, bucket_size))


def condensed(data: Observed, layout: Layout) -> Observed:
    """The same likelihood in as few rows as possible, for the many evaluations of a sampler."""

    def size(rows: int) -> int:
        step = bucket_size(rows) // 16
        return bucket_size(rows) if rows <= 2048 else -(-rows // step) * step

    return _for_samples(data, lambda sample: _padded(_merged(sample, layout), size))


def lengthened(inputs: Inputs | None, sample: Sample) -> Inputs | None:
    """Inputs padded to go with a padded sample."""
    return _longer(inputs, len(sample.truth))


def _longer(arrays: Tree, size: int) -> Tree:
    return jax.tree.map(lambda leaf: np.ascontiguousarray(pad_rows(leaf.T, size).T), arrays)


def _for_samples(data: Observed, change: Callable[[Sample], Sample]) -> Observed:
    validation = None if data.validation is None else change(data.validation)
    return data._replace(survey=change(data.survey), validation=validation)


def _by_completion(sample: Sample) -> Tree:
    return sample._replace(weight=None, covariates=None)  # type: ignore[arg-type]


def _merged(sample: Sample, layout: Layout) -> Sample:
    if sample.covariates is not None:
        return sample
    described = _by_completion(sample)
    rows = np.arange(len(sample.weight))
    if sample.outcome is None:
        rows = rows[np.array([block is not None for block in layout.reports])[sample.assumed]]
    keys = np.vstack(jax.tree.leaves(described)).T[rows]
    _, first, copies = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    distinct = jax.tree.map(lambda leaf: leaf[..., rows[first]], described)
    return distinct._replace(weight=np.bincount(copies, sample.weight[rows]))


def _padded(sample: Sample, size: Callable[[int], int]) -> Sample:
    covariates = sample.covariates
    spare = covariates is not None  # padded completions need a respondent of no weight
    rows, completions = size(len(sample.weight) + spare), size(len(sample.truth) + spare)

    def pairs(cells: Array, owners: Array, beyond: int) -> tuple[Array, Array]:
        # A segment sum skips owners that are out of range.
        return pad_rows(cells, size(len(cells)), 0), pad_rows(owners, size(len(cells)), beyond)

    if covariates is not None:
        chunks = bucket_size(len(covariates.cells.counts), smallest=8)
        chunks = min(chunks, -(-len(covariates.cells.counts) // 16) * 16)
        cells = jax.tree.map(lambda leaf: pad_rows(leaf, chunks), covariates.cells)
        covariates = covariates._replace(
            cells=cells._replace(counts=pad_rows(covariates.cells.counts, chunks, 0)),
            row=pad_rows(covariates.row, completions, rows - 1),
            log_weight=pad_rows(covariates.log_weight, completions, 0),
            varying=pairs(*covariates.varying, completions),
            fixed=pairs(*covariates.fixed, rows),
        )
    return _longer(_by_completion(sample)._replace(area=None), completions)._replace(
        weight=pad_rows(sample.weight, rows, 0),
        area=None if sample.area is None else pad_rows(sample.area, rows),
        covariates=covariates,
    )
