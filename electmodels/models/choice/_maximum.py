"""The engine's maximum under the constraints, and the diagnosis of collinearity and separation."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from electmodels._errors import (
    ElectmodelsWarning,
    IdentificationWarning,
    SeparationWarning,
    listing,
)
from electmodels._types import Priors
from electmodels.data._collinearity import dependent_columns
from electmodels.engine import _maximum as engine
from electmodels.engine._inference import as_sampled, infer, runaway_warnings
from electmodels.engine._problem import Problem as Posed
from electmodels.engine._problem import Pull
from electmodels.fitting._covariance import FLAT, flat_warnings
from electmodels.fitting._proximal_penalties import basis_of
from electmodels.fitting._solution import convergence_warnings
from electmodels.models.choice._arrays import Layout
from electmodels.models.choice._priors import layout_of, posed_with_prior
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._program import INTERCEPT_SCALE, NEST_SCALE

# A direction whose curvature falls to this share of what it was at the start leads to infinity.
_VANISHED = 1e-8


class Maximum(NamedTuple):
    """A fit on the standardised scale.

    Attributes:
        covariance: Of the flattened position, with what the data leave open held where it is.
        plain: Likewise, from the information alone.
        unknown: Which parameters cannot be told apart from others, or have no finite estimate.
        weak: Warnings of parameters that the data barely determine.
    """

    position: np.ndarray
    loglik: float
    covariance: np.ndarray
    plain: np.ndarray
    df: int
    converged: bool
    unknown: np.ndarray
    warnings: list[ElectmodelsWarning]
    weak: Sequence[ElectmodelsWarning]


def constrained(problem: Problem, support: np.ndarray | None = None) -> np.ndarray:
    """A basis of the positions with this support, or with any."""
    support = problem.free if support is None else support
    # With no constraint, only a row that has no zero needs one.
    unanchored = support.all(axis=1) | (problem.constraint != "none")
    return basis_of(support, problem.centred() & unanchored)


def constrained_problem(
    problem: Problem, start: engine.Maximum, support: np.ndarray | None, prior: bool
) -> tuple[Posed, np.ndarray, list[ElectmodelsWarning]]:
    """The engine's problem over the ``support``, and what ``identified`` finds.

    The Normal ``prior`` is given in closed form, which spares the import of NumPyro.
    """
    centre, scale = np.zeros(problem.shape), np.ones(problem.shape)
    scale[problem.rows.in_role("intercept")] = INTERCEPT_SCALE
    is_nest = problem.rows.in_role("nest")
    centre[is_nest], scale[is_nest] = np.multiply.outer(
        [1, NEST_SCALE], problem.scales[is_nest, None]
    )
    bend = np.diag(prior / scale.ravel() ** 2)
    basis, origin = constrained(problem, support), start.position
    if origin[len(problem.parties) :].any():  # it is a whole fit, and may lie outside the basis
        origin = basis @ np.linalg.lstsq(basis, origin)[0]
    basis, collinear, doubts = identified(problem, basis, start.information + bend)
    if prior:  # in coordinates where that prior is a standard Normal
        basis = basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ bend @ basis)).T
    # Zero columns pad the basis to one compiled shape. Without a kernel, each column has a cost.
    width = len(basis) if problem.posed.kernel else constrained(problem).shape[1]
    basis = np.pad(basis, [(0, 0), (0, max(width - basis.shape[1], 0))])
    mean = basis.T @ bend @ (centre.ravel() - origin)
    pull = Pull(mean, basis.any(axis=0).astype(float), 0 * mean) if prior else None
    posed = problem.posed.with_data(origin=origin, basis=basis, pull=pull)
    return posed, collinear, doubts


def maximise(
    problem: Problem,
    start: engine.Maximum,
    *,
    support: np.ndarray | None = None,
    prior: bool = False,
    robust: bool = False,
    counts: np.ndarray | None = None,
    search: Callable[..., engine.Maximum] = engine.maximise,
) -> Maximum:
    """``counts`` reweights the voters, for a fold."""
    posed, collinear, doubts = constrained_problem(problem, start, support, prior)
    posed = _as_counted(posed, robust, counts)
    end = search(posed, posed.objective())

    basis = np.asarray(posed.data.basis)[:, posed.data.basis.any(axis=0)]
    rank = basis.shape[1]
    initial = basis.T @ start.information @ basis + prior * np.eye(rank)
    curvatures, axes = linalg.eigh(end.information[:rank, :rank], initial)
    flat = curvatures < _VANISHED
    infinite = _moved_by(problem, basis @ axes[:, flat], threshold=1e-3)
    if flat.any():
        doubts.append(_separation_warning(problem, infinite))
    else:
        doubts += convergence_warnings(end.converged, "Simplify the model, or use prior=True.")
    root, unknown = axes[:, ~flat] / np.sqrt(curvatures[~flat]), collinear | infinite
    errors = np.linalg.norm(basis @ root, axis=1).reshape(problem.shape)
    is_weak = (errors / problem.inflation[:, None])[problem.free] > FLAT
    inverse = np.pad(root @ root.T, (0, len(end.position) - rank))
    covariance = as_sampled(posed, posed.objective(), end.position, inverse)
    if robust and not (posed.designs or problem.is_weighted):  # White has no factor n / (n - 1)
        covariance = covariance * (1 - 1 / posed.rows)
    return Maximum(
        position=end.values.reshape(problem.shape),
        loglik=float(end.loglik),
        covariance=basis @ covariance[:rank, :rank] @ basis.T,
        plain=basis @ inverse[:rank, :rank] @ basis.T,
        df=rank,
        converged=bool(end.converged and not flat.any()),
        unknown=unknown,
        warnings=doubts,
        weak=flat_warnings(~unknown & is_weak & (not prior), list(problem.labels)),
    )


def posterior_mode(
    problem: Problem,
    priors: Priors,
    start: np.ndarray | None,
    *,
    robust: bool = False,
    counts: np.ndarray | None = None,
) -> Maximum:
    """Under the user's own priors."""
    posed = _as_counted(posed_with_prior(problem, priors=priors, start=start), robust, counts)
    objective = posed.objective(prior=True)
    end = engine.maximise(posed, objective)
    found, places = infer(posed, objective, end), places_of(layout_of(problem, priors=priors))
    plain = infer(_as_counted(posed, False, counts), objective, end) if robust else found
    covariance = found.fields["covariance"]
    return Maximum(
        position=(places @ end.values).reshape(problem.shape),
        loglik=float(end.loglik),
        covariance=places @ np.nan_to_num(covariance) @ places.T,
        plain=places @ np.nan_to_num(plain.fields["covariance"]) @ places.T,
        df=constrained(problem).shape[1],
        converged=bool(end.converged),
        unknown=problem.labels.isin(covariance.index[np.isnan(np.diag(covariance))]),
        warnings=[*plain.warnings, *runaway_warnings(posed, end, found.lost)],
        weak=[],
    )


def places_of(layout: Layout) -> np.ndarray:
    """The matrix that turns the program's values into a position, under the Normal prior."""
    drawn = np.hstack([layout.intercepts, layout.effects, layout.nests])
    return np.hstack([drawn - layout.setting @ (layout.reading @ drawn), layout.setting])


def _as_counted(posed: Posed, robust: bool, counts: np.ndarray | None) -> Posed:
    data = posed.data if counts is None else posed.counted(counts)
    designs = posed.designs if robust else ()
    return dataclasses.replace(posed, data=data, is_weighted=robust, designs=designs)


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


def _names(problem: Problem, which: np.ndarray) -> list[str]:
    """The parameters' names, with a term's name where it stands for all of its parties."""
    rows = np.nonzero(problem.free)[0]
    names = [
        problem.rows.names[row] if which[rows == row].all() else label
        for row, label in zip(rows[which], problem.labels[which], strict=True)
    ]
    return list(dict.fromkeys(names))


def _describe(problem: Problem, which: np.ndarray) -> str:
    names = _names(problem, which)
    return f"{listing(names)} {'is' if len(names) == 1 else 'are'}"


def _separation_warning(problem: Problem, infinite: np.ndarray) -> ElectmodelsWarning:
    if not problem.variant.is_plain:
        return IdentificationWarning(
            f"The likelihood is flat in {listing(_names(problem, infinite))}, or rises there "
            "without end: the data do not support so rich a model. Simplify it, or use prior=True."
        )
    unchosen = problem.parties.delete(np.unique(problem.chosen))
    cause = f"no voter chose {listing(unchosen)}" if len(unchosen) else "some votes fit perfectly"
    return SeparationWarning(
        f"Separation: {cause}, so maximum likelihood has no finite estimate of "
        f"{listing(_names(problem, infinite))}."
    )
