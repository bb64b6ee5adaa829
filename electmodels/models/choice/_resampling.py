"""The bootstrap and cross-validation, both as reweightings of the voters."""

import numpy as np

from electmodels._errors import DataWarning, ElectmodelsWarning, InputError, check_count, listing
from electmodels.engine._path_solver import held_out_deviances, unconverged_warnings
from electmodels.models.choice._lasso import PenaltyOptions
from electmodels.models.choice._maximum import Maximum
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._search import starting_point


def bootstrap(
    problem: Problem,
    penalty: PenaltyOptions,
    strength: float,
    position: np.ndarray,
    resamples: int,
    seed: int,
    progress: bool | None,
) -> tuple[np.ndarray, list[ElectmodelsWarning]]:
    """The resamples' positions, and any doubts."""
    counts, doubts = _resample_counts(problem, resamples, seed)
    solver = penalty.solver(problem)
    positions, converged = solver.reweighted(
        np.array([strength]), solver.point_at(position), counts, "resamples", progress
    )
    doubts += [doubt for design in problem.posed.designs for doubt in design.warnings]
    return positions[:, 0], [*doubts, *unconverged_warnings(converged, "resamples")]


def _resample_counts(
    problem: Problem, resamples: int, seed: int
) -> tuple[np.ndarray, list[ElectmodelsWarning]]:
    """How often each resample draws each voter.

    Without a party's voters its intercept is infinite, so such a resample gets one of them back.
    """
    generator, chosen = np.random.default_rng(seed), problem.chosen
    if problem.posed.rows < len(chosen):  # people, of whom each made several choices
        return problem.posed.resampled_counts(generator, resamples), []
    if problem.posed.designs:
        counts = problem.posed.resampled_counts(generator, resamples)
    else:
        counts, size = np.empty((resamples, len(chosen)), np.uint8), len(chosen)
        for row in counts:
            row[:] = np.bincount(generator.integers(size, size=size), minlength=size)
    mended = {}
    for party in np.unique(chosen):
        voters = np.flatnonzero(chosen == party)
        lacking = np.flatnonzero([not row[voters].any() for row in counts])
        counts[lacking, generator.choice(voters, len(lacking))] = 1
        if len(lacking):
            mended[problem.parties[party]] = len(lacking)
    if not mended:
        return counts, []
    return counts, [
        DataWarning(
            f"So few voters chose {listing(mended)} that up to {max(mended.values()):,} of the "
            "resamples drew none, and got one back. The uncertainty there is understated."
        )
    ]


def stratified_folds(
    problem: Problem, folds: int, seed: int
) -> tuple[np.ndarray, list[ElectmodelsWarning]]:
    """Whether each fold holds out each voter. A design's clusters, or else each party's voters,
    are dealt evenly.
    """
    check_count("folds", folds, least=2)
    check_count("seed", seed, least=0)
    if problem.posed.designs or problem.posed.rows < len(problem.chosen):
        return problem.posed.folds(np.random.default_rng(seed), folds) == np.c_[:folds], []
    chosen = problem.chosen
    sizes = np.bincount(chosen, minlength=len(problem.parties))
    order = np.lexsort((np.random.default_rng(seed).random(len(chosen)), chosen))
    order = order[sizes[chosen[order]] > 1]
    if folds > len(order):
        raise InputError(f"There are {folds:,} folds, but only {len(order):,} voters to hold out.")
    held_out = np.zeros((folds, len(chosen)), bool)
    held_out[np.arange(len(order)) % folds, order] = True
    if (sizes != 1).all():
        return held_out, []
    return held_out, [
        DataWarning(
            f"Only one voter chose {listing(problem.parties[sizes == 1])}. Cross-validation never "
            "holds that voter out, as the party could not be fitted without them."
        )
    ]


def penalised_deviance(
    problem: Problem,
    penalty: PenaltyOptions,
    lambdas: np.ndarray,
    position: np.ndarray,
    held_out: np.ndarray,
    *,
    progress: bool | None,
) -> tuple[np.ndarray, list[ElectmodelsWarning]]:
    """Folds by lambdas. ``position`` is the sample's own solution at the last lambda."""
    solver = penalty.solver(problem)
    start = solver.point_at(position)
    positions, converged = solver.reweighted(lambdas, start, ~held_out, "folds", progress)
    deviances = held_out_deviances(problem.posed, positions, held_out)
    return deviances, unconverged_warnings(converged, "folds")


def unpenalised_deviance(
    problem: Problem, fits: list[Maximum], held_out: np.ndarray
) -> tuple[np.ndarray, list[ElectmodelsWarning]]:
    """By fold, from each fold's fit."""
    positions = np.array([[fit.position] for fit in fits])
    converged = np.array([[fit.converged] for fit in fits])
    deviances = held_out_deviances(problem.posed, positions, held_out)
    return deviances[:, 0], unconverged_warnings(converged, "folds")


def selected_supports(
    problem: Problem, penalty: PenaltyOptions, strength: float, held_out: np.ndarray
) -> list[np.ndarray]:
    """The entries that each fold selects by itself."""
    solver, lambdas = penalty.solver(problem), np.array([strength])
    start = solver.point_at(starting_point(problem).position)
    selected, _ = solver.reweighted(lambdas, start, ~held_out, "folds", False)
    return [penalty.support(problem, position) for position in selected[:, 0]]
