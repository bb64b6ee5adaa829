"""Standard errors from the observed information."""

import itertools
from collections.abc import Sequence

import numpy as np

from electmodels._errors import IdentificationWarning, listing

_SINGULAR = 1e-9
FLAT = 2.5  # a standard error, in log odds, whose interval spans chances from 1% to 99%


def invert_information(
    information: np.ndarray, names: Sequence[str], free: np.ndarray | None = None
) -> tuple[np.ndarray, list[IdentificationWarning]]:
    """The covariance of the ``free`` parameters, with the others held where they are.

    Rows are NaN for held parameters and for those that the data do not determine, which a
    warning names.
    """
    information = np.asarray(information, float)
    free = np.ones(len(names), bool) if free is None else np.asarray(free)
    diagonal = np.diag(information)
    usable = free & (diagonal > 0) & np.isfinite(information[:, free]).all(axis=1)
    block = np.ix_(usable, usable)
    scale = np.outer(*[diagonal[usable] ** -0.5] * 2)
    curvatures, axes = np.linalg.eigh(information[block] * scale)
    flat = curvatures < _SINGULAR
    covariance = np.full_like(information, np.nan)
    covariance[block] = (axes[:, ~flat] / curvatures[~flat]) @ axes[:, ~flat].T * scale

    undetermined = free & ~usable
    undetermined[usable] = (axes[:, flat] ** 2).sum(axis=1) > 1e-6
    covariance[undetermined] = covariance[:, undetermined] = np.nan
    if not undetermined.any():
        return covariance, []
    culprits = listing(name for name, lost in zip(names, undetermined, strict=True) if lost)
    return covariance, [
        IdentificationWarning(
            f"The data do not determine {culprits}: the information matrix is singular there, so "
            "there is no standard error. Simplify the model, or use prior=True."
        )
    ]


def flat_warnings(is_flat: np.ndarray, names: Sequence[str]) -> list[IdentificationWarning]:
    flat = list(itertools.compress(names, is_flat))
    if not flat:
        return []
    return [
        IdentificationWarning(
            f"The likelihood is nearly flat in {listing(flat)}: the data allow almost any effect, "
            "so those estimates mean little. Simplify the model, or use prior=True."
        )
    ]


def transformed_covariance(jacobian: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The delta method. A quantity that depends on a NaN parameter is NaN; the rest are not."""
    unknown = np.isnan(np.diag(covariance))
    result = jacobian @ np.nan_to_num(covariance) @ jacobian.T
    affected = (jacobian[:, unknown] != 0).any(axis=1)
    result[affected] = result[:, affected] = np.nan
    return result


def sandwich(covariance: np.ndarray, score_products: np.ndarray) -> np.ndarray:
    """The robust covariance, from the ordinary one and the summed squares of weighted scores."""
    bread = np.nan_to_num(covariance)
    return np.where(np.isnan(covariance), np.nan, bread @ score_products @ bread)


def positive_part(matrix: np.ndarray, floor: float = 0.0) -> np.ndarray:
    """A mixture's likelihood need not be concave, but its Normal approximation must be."""
    curvatures, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(curvatures, floor)) @ axes.T


def normal_draws(mean: np.ndarray, covariance: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Draws from the estimates' large-sample distribution. NaN parameters stay where they are.

    The root is taken of the correlations, so that the predictors' units cost no precision.
    """
    covariance = np.nan_to_num(covariance)
    scales = np.sqrt(np.maximum(np.diag(covariance), 0))
    variances, axes = np.linalg.eigh(covariance / np.outer(*[np.where(scales > 0, scales, 1)] * 2))
    root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    return mean + scales * (np.random.default_rng(seed).standard_normal((count, len(mean))) @ root)
