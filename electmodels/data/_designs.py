"""How a survey was drawn, and what that means for variances, resamples and folds."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from electmodels._errors import DataWarning, InputError, listing
from electmodels.data._columns import as_names, numeric_column, plain_columns

_FEWEST_CLUSTERS = 30  # beyond the strata. With fewer, Normal intervals cover under 94%


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """Rows that are left out later keep their clusters in the count.

    Attributes:
        clusters: Each row's cluster, as (row,).
        strata: Each cluster's stratum, as (cluster,).
        replicates: What each replicate multiplies each row's weight by, as (replicate, row).
        factors: What each replicate's squared deviation is multiplied by, as (replicate,).
        doubts: What the user should know of the design.
    """

    clusters: np.ndarray
    strata: np.ndarray
    replicates: np.ndarray | None = None
    factors: np.ndarray | None = None
    doubts: tuple[str, ...] = ()

    @classmethod
    def of_rows(cls, count: int) -> "SurveyDesign":
        """With no cluster given, each row is one."""
        return cls(np.arange(count), np.zeros(count, int))

    @property
    def warnings(self) -> list[DataWarning]:
        return [DataWarning(doubt) for doubt in self.doubts]

    def take(self, rows: np.ndarray) -> "SurveyDesign":
        replicates = None if self.replicates is None else self.replicates[:, rows]
        return dataclasses.replace(self, clusters=self.clusters[rows], replicates=replicates)

    def covariance_of_total(self, values: np.ndarray) -> np.ndarray:
        """Of the sum over rows of weighted ``values``, which are given as (quantity, row)."""
        if self.replicates is not None:
            deviations = values @ (self.replicates - 1).T
            return (deviations * self.factors) @ deviations.T
        totals = _sums(values.T, self.clusters, len(self.strata))
        sizes = np.bincount(self.strata)
        centres = _sums(totals, self.strata, len(sizes)) / sizes[:, None]
        # A cluster that is alone is measured from the grand mean, which errs on the wide side.
        centres[sizes == 1] = totals.mean(axis=0)
        deviations = totals - centres[self.strata]
        return (deviations.T * (sizes / np.maximum(sizes - 1, 1))[self.strata]) @ deviations

    def resampled_counts(self, generator: np.random.Generator, resamples: int) -> np.ndarray:
        """How often each resample counts each row: Rao and Wu's n - 1 of a stratum's n clusters."""
        if self.replicates is not None:
            raise InputError(
                "Replicate weights are the survey's own resamples, and the standard errors already "
                "use them. To bootstrap, give cluster= and strata= instead."
            )
        strata = self._pooled_strata()
        counts = np.ones((resamples, len(strata)))
        for members in pd.Series(strata).groupby(strata).indices.values():
            if (size := len(members)) > 1:
                drawn = generator.multinomial(size - 1, np.full(size, 1 / size), resamples)
                counts[:, members] = drawn * size / (size - 1)
        return counts[:, self.clusters]

    def folds(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """Each row's fold. Clusters stay whole, and each stratum's are dealt evenly."""
        present, codes = np.unique(self.clusters, return_inverse=True)
        if count > len(present):
            raise InputError(f"There are {count:,} folds, but only {len(present):,} to hold out.")
        order = np.lexsort((generator.random(len(present)), self.strata[present]))
        return (np.argsort(order) % count)[codes]

    def _pooled_strata(self) -> np.ndarray:
        """With the strata of one cluster as one, or with the next where there is just one such."""
        sizes = np.bincount(self.strata)
        alone = np.flatnonzero(sizes == 1)
        if not len(alone):
            return self.strata
        host = alone[0] if len(alone) > 1 else (alone[0] + 1) % len(sizes)
        return np.where(sizes[self.strata] == 1, host, self.strata)


def read_design(
    table: pd.DataFrame,
    weights: np.ndarray,
    *,
    cluster: str | None,
    strata: str | None,
    replicates: Sequence[str] | None,
) -> SurveyDesign | None:
    """From a table with one row for each respondent. None if no option is given."""
    if replicates is not None:
        if cluster is not None or strata is not None:
            raise InputError("Give replicates=, or cluster= and strata=, but not both.")
        return _with_replicates(table, weights, as_names(replicates))
    if cluster is None and strata is None:
        return None
    labels = plain_columns(table, [name for name in (strata, cluster) if name is not None])
    for name, column in labels.items():
        if column.hasnans:
            raise InputError(
                f"Column {name!r} of the design is empty in row {table.index[column.isna()][0]}. "
                "Fill it, or drop such rows."
            )
    by_stratum, names = np.zeros(len(table), int), pd.Index([""])
    if strata is not None:
        by_stratum, names = pd.factorize(labels[strata], sort=True)
    within = np.arange(len(table)) if cluster is None else pd.factorize(labels[cluster], True)[0]
    # A label may recur in another stratum, where it is another cluster.
    keys, clusters = np.unique(by_stratum * len(table) + within, return_inverse=True)
    if len(keys) < 2:
        raise InputError(f"Column {cluster!r} has one cluster, from which no variance can be told.")
    sizes, doubts = np.bincount(keys // len(table)), []
    if (sizes == 1).any():
        doubts.append(
            f"The stratum {listing(names[sizes == 1], 4)} of {strata!r} has one cluster, which was "
            "measured from the mean of all, so intervals may be too wide. Merge it with a like one."
        )
    doubts += _too_few(len(keys) - int(np.sum(sizes > 1)), "clusters beyond one for each stratum")
    return SurveyDesign(clusters, keys // len(table), doubts=tuple(doubts))


def _with_replicates(table: pd.DataFrame, weights: np.ndarray, names: list[str]) -> SurveyDesign:
    """The kind need not be named: each scheme scales its squares so that a row's add up to one."""
    if len(set(names)) < 2:
        raise InputError("replicates must name at least two columns of replicate weights.")
    used = weights > 0
    values = np.array([numeric_column(table, name)[used] for name in names])
    for name, column in zip(names, values, strict=True):
        if not (column >= 0).all():
            raise InputError(f"The replicate weights in {name!r} must not be missing or negative.")
    # They are published either whole or as multiples of the weight. On average those are all one.
    whole, multiples = (each / each.mean() for each in (values / weights[used], values))
    found = min(whole, multiples, key=lambda each: each.mean(axis=0).std())
    squares = (found - 1) ** 2
    if not (squares.sum(axis=1) > 1e-12).all():
        same = listing(np.array(names)[squares.sum(axis=1) <= 1e-12], 4)
        raise InputError(f"The replicate weights in {same} do not differ from the weights.")
    factors = squares.sum(axis=1) / (squares @ squares.sum(axis=0))
    if np.mean(found < 0.01, axis=0).max() * len(names) > 1.5 or found.min() > 0.01:
        factors[:] = 1 / squares.sum(axis=0).mean()  # no jackknife, so all replicates count alike
    replicates = np.ones((len(names), len(table)))
    replicates[:, used] = found
    doubts = tuple(_too_few(len(names), "replicates"))
    return SurveyDesign(
        np.arange(len(table)), np.zeros(len(table), int), replicates, factors, doubts
    )


def _too_few(count: int, what: str) -> list[str]:
    if count >= _FEWEST_CLUSTERS:
        return []
    return [
        f"The design has only {count} {what}, so standard errors are rough and intervals too "
        f"narrow. Use Student's t with {count} degrees of freedom, and few parameters."
    ]


def _sums(values: np.ndarray, codes: np.ndarray, count: int) -> np.ndarray:
    places = np.arange(len(codes))
    return sparse.csr_array((np.ones(len(codes)), (codes, places)), (count, len(codes))) @ values
