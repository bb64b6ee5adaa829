"""A model with random intercepts as the engine's ``Multilevel``, and its maximum."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from electmodels._errors import InputError
from electmodels._types import Priors
from electmodels.engine._laplace import Multilevel
from electmodels.engine._mode import RIDGE, covariances, find_mode
from electmodels.engine._problem import Pull, Search
from electmodels.models.choice._areas import SD_SCALE
from electmodels.models.choice._maximum import Maximum, constrained, identified, places_of
from electmodels.models.choice._priors import by_name, layout_of, site_names
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._search import plain_start

_MOST_INTERCEPTS = 3000


class Posed(NamedTuple):
    """``places`` turns the values, less the areas' intercepts, into a flattened position."""

    model: Multilevel
    places: np.ndarray


def posed(problem: Problem, prior: bool, scale: float = 1.0, priors: Priors = None) -> Posed:
    has_sd = problem.variant.structure(problem.terms, problem.choices)
    sd_of, is_spread = has_sd.argmax(axis=0).ravel(), problem.in_role("spread")
    if len(sd_of) > _MOST_INTERCEPTS:
        raise InputError(
            f"Each party has an intercept in each area, which makes {len(sd_of):,}, and the limit "
            f"is {_MOST_INTERCEPTS:,}. Merge areas or parties."
        )
    given = by_name(problem, priors)
    of_terms = {name: own for name, own in given.items() if name not in problem.labels[is_spread]}
    layout, names = (
        layout_of(problem, "normal", scale, of_terms),
        site_names(problem, "normal", of_terms),
    )
    places = places_of(layout)
    if not prior:  # which would otherwise fix the level of each voter term
        places = _independent(problem)
        names = [problem.labels[entry] for entry in places[problem.free.ravel()].argmax(axis=0)]
        layout = layout._replace(intercepts=places[:, :0], effects=places)
    fixed, size = len(names), len(names) + len(sd_of)
    names += [*problem.labels[is_spread], *(f"areas[{n}]" for n in range(len(sd_of)))]
    whole = dataclasses.replace(
        problem.pose(names, layout, "normal"),
        priors=given or None,
        search=Search(np.full(size, 2.0), np.ones(size)),
    )
    basis = np.insert(np.eye(size), [fixed] * len(has_sd), 0, axis=0)
    model = Multilevel.of(
        whole.with_data(basis=basis, pull=Pull(*np.zeros((3, size)))),
        prior=prior,
        start=np.zeros(size),
        sd_of=sd_of,
        sd_scale=SD_SCALE,
        ridge=RIDGE * len(problem.choices) * (np.arange(size) < fixed) * (not prior),
        evaluations=len(problem.choices),
    )
    of_sds = np.eye(problem.free.size)[:, problem.free.ravel()][:, is_spread]
    return Posed(model, np.hstack([places, of_sds]))


def maximum(
    problem: Problem, prior: bool, priors: Priors, robust: bool
) -> tuple[Maximum, tuple[np.ndarray, np.ndarray]]:
    """With the areas' intercepts, and the covariance of the position followed by them."""
    model, places = posed(problem, prior, priors=priors)
    designs = model.problem.designs if robust else ()
    own = dataclasses.replace(model.problem, is_weighted=robust, designs=designs)
    mode = find_mode(model := dataclasses.replace(model, problem=own))
    drawn, plain, of_sds, doubts = covariances(
        model, mode, "Simplify the model, or use prior=True."
    )
    values, known = mode.maximum.values, places.shape[1]
    slopes = np.c_[mode.maximum.jacobian, np.eye(len(values))[:, model.sd_span]]
    slopes = block_diag(places, np.eye(len(values) - known)) @ slopes
    drawn, plain = (
        slopes @ np.nan_to_num(block_diag(each, of_sds)) @ slopes.T for each in (drawn, plain)
    )
    size = len(places)
    found = Maximum(
        position=(places @ values[:known]).reshape(problem.shape),
        loglik=mode.loglik,
        covariance=drawn[:size, :size],
        plain=plain[:size, :size],
        df=constrained(problem).shape[1],
        converged=mode.converged,
        unknown=np.zeros(len(problem.labels), bool),
        warnings=[],
        weak=doubts,
    )
    return found, (values[known:].reshape(-1, len(problem.parties)), drawn)


def _independent(problem: Problem) -> np.ndarray:
    """A basis of the terms' positions."""
    basis = constrained(problem, problem.free & ~problem.rows.in_role("spread")[:, None])
    kept, _, doubts = identified(problem, basis, plain_start(problem)[1])
    if doubts:
        raise InputError(str(doubts[0]))
    return kept
