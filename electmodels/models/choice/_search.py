"""Where a search starts. A richer logit may have several maxima, and the best is found first."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.linalg import block_diag

from electmodels._errors import ConvergenceWarning, ElectmodelsWarning
from electmodels._runtime import in_parallel
from electmodels.engine import _maximum as engine
from electmodels.fitting._integration import CHUNK
from electmodels.models.choice._classes import Classes
from electmodels.models.choice._maximum import constrained_problem, maximise
from electmodels.models.choice._mixed import Mixed
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._variant import Variant

_MOST_DRAWS = 4096
_SAME = 0.01  # in log-likelihood
_SCATTER = 0.6  # of the starts of classes, in standardised coefficients
_TOLERATED_SHIFT = 0.3  # in standard errors


def starting_point(problem: Problem, prior: bool = False) -> engine.Maximum:
    """Its ``information`` is the yardstick by which collinearity and separation are judged."""
    return _shares_alone(problem) if problem.variant.is_plain else searched(problem, prior)[0]


def program_start(problem: Problem) -> np.ndarray | None:
    """The position from which to seek a mode under the program's priors, where one is needed."""
    return None if problem.variant.is_plain else starting_point(problem, prior=True).position


def _shares_alone(problem: Problem) -> engine.Maximum:
    """The intercepts that give each party its share, exactly so if all choice sets are equal."""
    votes = np.bincount(problem.chosen, problem.weights, minlength=len(problem.parties))
    offers = problem.weights @ problem.choices.available
    logits = np.log(np.where(votes > 0, votes, 0.5) / offers)
    position = np.zeros(problem.shape)
    if problem.terms.has_intercept:
        held = logits[~problem.free[0]]
        position[0] = logits - (held[0] if len(held) else logits.mean())
    return engine.expand(problem.posed, problem.posed.objective(), position.ravel())


def plain_start(problem: Problem) -> tuple[engine.Maximum, np.ndarray, Problem]:
    """The plain logit's start, its information spread over the variant's rows, and that logit."""
    plain, copies = dataclasses.replace(problem, variant=Variant()), problem.variant.copies
    shares = _shares_alone(plain)
    added = np.eye(problem.free.size - copies * plain.free.size) * len(problem.choices) / 100
    return shares, block_diag(*[shares.information / copies] * copies, added), plain


def searched(problem: Problem, prior: bool) -> tuple[engine.Maximum, np.ndarray]:
    """The best end of the variant's starts, and the losses of all of them."""
    if prior in problem.searches:
        return problem.searches[prior]
    variant, terms, choices = problem.variant, problem.terms, problem.choices
    with ThreadPoolExecutor(1) as pool:  # a mixed logit's draws are made while this compiles
        pool.submit(variant.structure, terms, choices)
        shares, information, plain = plain_start(problem)
        coefficients = plain.coefficients(maximise(plain, shares, prior=True).position)
    starts = problem.positions(variant.starts(coefficients, terms, choices))
    start = shares._replace(position=starts[0].ravel(), information=information)

    posed = constrained_problem(_with_nodes(problem, CHUNK), start, None, prior)[0]
    search = dataclasses.replace(posed.search, em_steps=variant.em_steps, tolerance=1e-6)
    posed, objective = dataclasses.replace(posed, search=search), posed.objective()
    moves: np.ndarray = np.zeros((len(starts), posed.data.basis.shape[1]))
    if isinstance(variant, Classes):
        noise = np.random.default_rng(variant.seed).normal(0, _SCATTER, starts.shape)
        noise[:, variant.copies * len(terms.names) :] = 0
        moves = np.linalg.lstsq(posed.data.basis, noise.reshape(len(noise), -1).T)[0].T
    ends = list(in_parallel(lambda move: engine.maximise(posed, objective, move), list(moves)))
    losses = np.nan_to_num([end.loss for end in ends], nan=np.inf, posinf=np.inf)
    end = ends[np.argmin(losses)]
    if isinstance(variant, Mixed):
        end = engine.refined(constrained_problem(problem, start, None, prior)[0], objective, end)
    best = problem.coefficients(end.values.reshape(problem.shape))
    position = problem.positions(variant.ordered(best, problem.voters(choices), None))
    return problem.searches.setdefault(prior, (start._replace(position=position.ravel()), losses))


def starts_at_best(problem: Problem, prior: bool) -> int:
    losses = searched(problem, prior)[1]
    return int(np.sum(losses < losses.min() + _SAME))


def search_doubts(problem: Problem, prior: bool) -> list[ElectmodelsWarning]:
    if not isinstance(problem.variant, Classes) or starts_at_best(problem, prior) > 1:
        return []
    return [
        ConvergenceWarning(
            f"Only one of {problem.variant.tries} starts reached this maximum, so a higher one may "
            "have been missed. Give more starts, fewer classes or prior=True."
        )
    ]


def integration_doubts(
    problem: Problem, position: np.ndarray, covariance: np.ndarray
) -> tuple[tuple[float, float] | None, list[ElectmodelsWarning]]:
    """What twice the nodes would do to the log-likelihood, and to an estimate in standard errors.

    ``covariance`` is the position's, from the information alone.
    """
    if not isinstance(problem.variant, Mixed):
        return None, []
    draws = problem.variant.draws
    own, finer = (
        engine.slope(each.posed, each.posed.objective(), position.ravel())
        for each in (problem, _with_nodes(problem, 2 * draws))
    )
    errors = np.sqrt(np.diag(covariance).clip(0))
    moves = np.abs(covariance @ (finer[1] - own[1]))[errors > 0] / errors[errors > 0]
    change, shift = float(own[0] - finer[0]), float(moves.max(initial=0))
    doubt = ConvergenceWarning(
        f"Twice the draws would move an estimate by {shift:.2f} standard errors. Give "
        f"draws={4 * draws} or more."
    )
    return (change, shift), [doubt] if shift > _TOLERATED_SHIFT else []


def with_more_draws(problem: Problem) -> Problem | None:
    """None if the user has set their number, or it is large already."""
    variant = problem.variant
    if not isinstance(variant, Mixed) or variant.is_given or variant.draws >= _MOST_DRAWS:
        return None
    return dataclasses.replace(
        problem, variant=dataclasses.replace(variant, draws=4 * variant.draws)
    )


def _with_nodes(problem: Problem, count: int) -> Problem:
    if not isinstance(problem.variant, Mixed):
        return problem
    return dataclasses.replace(problem, variant=problem.variant.with_nodes(count))
