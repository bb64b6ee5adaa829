"""Columns of a design matrix that others determine, wholly or nearly."""

import numpy as np
from scipy.linalg import qr, solve_triangular

from electmodels._errors import InputError, listing

_ROUNDING = 1e-10  # of a column's length. Cubes of raw years keep more of their own than this


def dependent_columns(matrix: np.ndarray, tolerance: float = _ROUNDING) -> dict[int, list[int]]:
    """Each column that is a combination of earlier ones, with those (none for a zero column)."""
    gram = matrix.T @ matrix
    norms = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    if np.linalg.eigvalsh(gram / np.outer(norms, norms)).min(initial=1) > max(1e-8, tolerance):
        return {}
    # Products square the columns' likeness, so close cases are judged without them.
    columns = qr(matrix / norms, mode="economic")[1]
    axes, factor = np.zeros((len(columns), 0)), np.zeros_like(gram)
    basis: list[int] = []
    dependent: dict[int, list[int]] = {}
    for number, column in enumerate(columns.T):
        rank, along = len(basis), column @ axes
        rest = column - axes @ along
        rest -= axes @ (rest @ axes)
        length = np.linalg.norm(rest)
        if length > tolerance:
            axes = np.column_stack([axes, rest / length])
            factor[:rank, rank], factor[rank, rank] = along, length
            basis.append(number)
        else:
            weights = solve_triangular(factor[:rank, :rank], along)
            dependent[number] = [basis[i] for i in np.flatnonzero(np.abs(weights) > 1e-6)]
    return dependent


def require_full_rank(matrix: np.ndarray, names: tuple[str, ...], what: str) -> None:
    problems = [
        f"{names[column]!r} is determined by {listing(names[other] for other in others)}"
        if others
        else f"{names[column]!r} is always zero"
        for column, others in dependent_columns(matrix).items()
    ]
    if problems:
        raise InputError(
            f"The {what} has constant or collinear terms: {'; '.join(problems[:5])}. Remove them."
        )


def inflation(matrix: np.ndarray, relatives: np.ndarray) -> np.ndarray:
    """By what factor each column's relatives widen its standard error, as a year does its square's.

    That is the user's way of writing a curve, and no weakness of the data.
    """
    factors = np.ones(matrix.shape[1])
    for family in np.unique(relatives[relatives.sum(axis=1) > 1], axis=0):
        columns = matrix[:, family] - matrix[:, family].mean(axis=0)
        columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        _, lengths, axes = np.linalg.svd(columns, full_matrices=False)
        kept = lengths > _ROUNDING
        own = np.linalg.norm(axes[kept] / lengths[kept, None], axis=0)
        factors[family] = np.maximum(factors[family], own)
    return factors
