"""Newton's method for the likelihood, and the diagnosis of collinearity and separation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg

from electmodels._errors import (
    ElectmodelsWarning,
    IdentificationWarning,
    SeparationWarning,
    listing,
)
from electmodels.data._collinearity import dependent_columns
from electmodels.fitting._newton import NewtonSolution, newton
from electmodels.fitting._solution import convergence_warnings
from electmodels.fitting._stacking import stackable
from electmodels.models.choice import _likelihood
from electmodels.models.choice._likelihood import Data
from electmodels.models.choice._problem import Problem

# A direction whose curvature falls to this share of what it was at the start leads to infinity.
_VANISHED = 1e-8


class Expansion(NamedTuple):
    """The negative log-likelihood and its derivatives at a position."""

    position: np.ndarray
    loss: float
    gradient: np.ndarray
    hessian: np.ndarray


class Maximum(NamedTuple):
    """A fit on the standardised scale.

    Attributes:
        covariance: Of the flattened position, with what the data leave open held where it is.
        collinear: Which parameters cannot be told apart from others.
        infinite: Which parameters have no finite estimate.
    """

    position: np.ndarray
    loglik: float
    covariance: np.ndarray
    df: int
    converged: bool
    collinear: np.ndarray
    infinite: np.ndarray
    warnings: list[ElectmodelsWarning]


@stackable
def run_newton(
    data: Data, origin: jax.Array, basis: jax.Array, ridge: jax.Array, max_steps: int
) -> NewtonSolution:
    """Minimise over ``origin + basis @ u``. Zero columns pad the basis to one compiled shape."""

    def derivatives(coordinates: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        position = origin + (basis @ coordinates).reshape(origin.shape)
        value, gradient, hessian = _likelihood.derivatives(position, data)
        return (
            value + jnp.sum(ridge * position**2) / 2,
            (gradient + ridge * position).ravel() @ basis,
            basis.T @ (hessian + jnp.diag(ridge.ravel())) @ basis,
        )

    reach = jnp.where(basis.any(axis=0), jnp.inf, 0)
    start = jnp.zeros(origin.size)
    return newton(
        derivatives, start, lower=-reach, upper=reach, tolerance=1e-10, max_steps=max_steps
    )


def expand(problem: Problem, position: np.ndarray) -> Expansion:
    # Newton's first step only evaluates, so this needs no compilation of its own.
    arguments = (position, np.eye(position.size), np.zeros(position.shape))
    solution, gradient, hessian = jax.device_get(run_newton(problem.data, *arguments, 1))
    return Expansion(position, float(solution.value), gradient.reshape(position.shape), hessian)


def starting_point(problem: Problem) -> Expansion:
    """The intercepts that give each party its share, exactly so if all choice sets are equal."""
    votes = np.bincount(problem.chosen, problem.weights, minlength=len(problem.parties))
    offers = problem.weights @ problem.choices._available
    logits = np.log(np.where(votes > 0, votes, 0.5) / offers)
    position = np.zeros(problem.shape)
    if problem.terms.has_intercept:
        held = logits[~problem.free[0]]
        position[0] = logits - (held[0] if len(held) else logits.mean())
    return expand(problem, position)


def basis_of(support: np.ndarray, centred: np.ndarray) -> np.ndarray:
    """Columns that span the flattened positions with this support, whose centred rows sum to 0."""
    rows, parties = np.nonzero(support)
    entries = rows * support.shape[1] + parties
    last = entries[np.searchsorted(rows, rows, side="right") - 1]
    basis = np.zeros((support.size, len(entries)))
    basis[entries, np.arange(len(entries))] = 1
    basis[last, np.arange(len(entries))] -= centred[rows]
    return basis[:, basis.any(axis=0)]


def maximise(
    problem: Problem,
    start: Expansion,
    *,
    support: np.ndarray | None = None,
    ridge: np.ndarray | None = None,
    data: Data | None = None,
) -> Maximum:
    """Maximise the likelihood less ``ridge * position**2 / 2``, over the ``support`` or all.

    ``data`` reweights the voters, for cross-validation.
    """
    support = problem.free if support is None else support
    ridge = np.zeros(problem.shape) if ridge is None else ridge
    # With no constraint, only a row that has no zero needs one.
    unanchored = support.all(axis=1) | (problem.constraint != "none")
    basis = basis_of(support, problem.centred() & unanchored)
    initial = start.hessian + np.diag(ridge.ravel())
    basis, collinear, doubts = identified(problem, basis, initial)
    rank = basis.shape[1]

    padded = np.pad(basis, [(0, 0), (0, len(basis) - rank)])
    data = problem.data if data is None else data
    solution, _, hessian = jax.device_get(run_newton(data, start.position, padded, ridge, 200))
    position = start.position + (padded @ solution.position).reshape(problem.shape)

    curvatures, axes = linalg.eigh(hessian[:rank, :rank], basis.T @ initial @ basis)
    flat, axes = curvatures < _VANISHED, basis @ axes
    infinite = _moved_by(problem, axes[:, flat], threshold=1e-3)
    if flat.any():
        doubts.append(_separation_warning(problem, infinite))
    else:
        doubts += convergence_warnings(solution.converged, "Simplify the model, or use prior=True.")
    return Maximum(
        position=position,
        loglik=float(np.sum(ridge * position**2) / 2 - solution.value),
        covariance=(axes[:, ~flat] / curvatures[~flat]) @ axes[:, ~flat].T,
        df=rank,
        converged=bool(solution.converged and not flat.any()),
        collinear=collinear,
        infinite=infinite,
        warnings=doubts,
    )


def identified(
    problem: Problem, basis: np.ndarray, hessian: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[ElectmodelsWarning]]:
    """The basis without its redundant columns, the parameters affected, and a warning of them."""
    gram = basis.T @ hessian @ basis
    idle = np.diag(gram) <= 1e-12 * len(problem.choices)
    norms = np.sqrt(np.where(idle, np.inf, np.diag(gram)))
    curvatures, axes = np.linalg.eigh(gram / np.outer(norms, norms))
    if (curvatures > 1e-10).all():
        return basis, np.zeros(len(problem.labels), bool), []
    root = np.sqrt(np.maximum(curvatures, 0))[:, None] * axes.T * ~idle
    dependent = dependent_columns(root, tolerance=3e-6)
    constant = basis[problem.free.ravel()][:, idle].any(axis=1)
    null = axes[:, : len(dependent)] * ~idle[:, None]
    tangled = _moved_by(problem, (basis / norms) @ null[:, np.abs(null).max(axis=0) > 1e-9], 1e-5)
    causes = [
        f"{_describe(problem, which)} {cause}"
        for which, cause in ((constant, "constant"), (tangled & ~constant, "collinear"))
        if which.any()
    ]
    doubt = IdentificationWarning(
        f"The data do not determine some coefficients, because {' and '.join(causes)}. Their "
        "values are one choice among equally good ones, so remove the redundant terms."
    )
    return np.delete(basis, list(dependent), axis=1), constant | tangled, [doubt] if causes else []


def _moved_by(problem: Problem, directions: np.ndarray, threshold: float) -> np.ndarray:
    """Which parameters change along any of these directions of the position."""
    scales = np.repeat(problem.scales, len(problem.parties))[:, None]
    moves = np.abs(scales * (problem.transform @ directions))[problem.free.ravel()]
    return (moves > threshold * moves.max(axis=0, initial=0)).any(axis=1)


def _names(problem: Problem, which: np.ndarray) -> list[Any]:
    """The parameters' names, with a term's name where it stands for all of its parties."""
    rows = np.nonzero(problem.free)[0]
    names = [
        problem.terms.names[row] if which[rows == row].all() else label
        for row, label in zip(rows[which], problem.labels[which], strict=True)
    ]
    return list(dict.fromkeys(names))


def _describe(problem: Problem, which: np.ndarray) -> str:
    names = _names(problem, which)
    return f"{listing(names)} {'is' if len(names) == 1 else 'are'}"


def _separation_warning(problem: Problem, infinite: np.ndarray) -> SeparationWarning:
    unchosen = problem.parties.delete(np.unique(problem.chosen))
    cause = f"no voter chose {listing(unchosen)}" if len(unchosen) else "some votes fit perfectly"
    return SeparationWarning(
        f"Separation: {cause}, so maximum likelihood has no finite estimate of "
        f"{listing(_names(problem, infinite))}."
    )
