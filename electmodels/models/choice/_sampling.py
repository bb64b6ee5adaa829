"""The posterior from the engine, labelled by term, party and voter."""

import dataclasses
from typing import Any

import jax
import numpy as np

from electmodels._runtime import key_from
from electmodels._types import Array
from electmodels.engine import _intercept_sampling
from electmodels.engine._maximum import maximise
from electmodels.engine._problem import Problem as Posed
from electmodels.engine._sampling import Request, draw, row_logliks, site_draws
from electmodels.fitting._compiling import tuned_jit
from electmodels.models.choice import _multilevel
from electmodels.models.choice._areas import Areas
from electmodels.models.choice._arrays import Layout
from electmodels.models.choice._people import person_codes
from electmodels.models.choice._priors import by_name, layout_of, posed_with_prior
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._program import simulate
from electmodels.models.choice._results import ChoicePosterior
from electmodels.models.choice._search import program_start
from electmodels.results._posterior import posterior_fields
from electmodels.samplers._target import Chains

_SCALE_SITES = ("global_scale", "local_scales")


def sample(problem: Problem, prior: str, scale: float, request: Request) -> ChoicePosterior:
    draws = _draws_with_areas if problem.variant.columns else _draws
    chains, sites, posed = draws(problem, prior, scale, request)
    groups = {"observed_data": {"vote": problem.chosen}}
    if request.log_likelihood:
        name = "vote" if problem.panel is None else "votes"
        groups["log_likelihood"] = {name: row_logliks(posed, chains.positions)}
    if request.predictive:
        votes = _new_votes(problem, sites, request.settings.seed)
        groups["posterior_predictive"] = {"vote": votes}

    fields = problem.result_fields(chains.warnings)
    fields |= posterior_fields(
        {name: sites[name] for name in ("coefficients", "global_scale", "areas") if name in sites},
        sample_stats=chains.stats,
        dims={
            "coefficients": ("term", "party"),
            "vote": ("voter",),
            "votes": ("person",),
            "areas": ("area", "party"),
        },
        coords={
            "term": problem.rows.names,
            "party": problem.parties,
            "voter": problem.choices.voters,
        }
        | _own_coordinates(problem),
        warnings=fields["warnings"],
        **groups,
    )
    return ChoicePosterior(
        model=problem.variant.model, sampler=request.sampler, prior=prior, **fields
    )


def _own_coordinates(problem: Problem) -> dict[str, Any]:
    if isinstance(problem.variant, Areas):
        return {"area": [f"{column} {area}" for column, area in problem.variant.index]}
    return {"person": person_codes(problem.choices, problem.panel)[1]} if problem.panel else {}


def _draws(
    problem: Problem, prior: str, scale: float, request: Request
) -> tuple[Chains, dict[str, np.ndarray], Posed]:
    """The chains start about the mode under the Normal prior, which alone is smooth."""
    start = program_start(problem)
    posed = posed_with_prior(problem, prior, scale, request.priors, start)
    shared = {
        name: own
        for name, own in by_name(problem, request.priors).items()
        if name not in _SCALE_SITES
    }
    normal = (
        posed if prior == "normal" else posed_with_prior(problem, "normal", scale, shared, start)
    )
    mode = maximise(normal, normal.objective(prior=True, jacobian=True))
    layout = layout_of(problem, prior, scale, request.priors)
    if len(posed.names) > len(normal.names):  # the horseshoe, whose shape warm-up has to learn
        free = _with_scales(layout, normal.data.origin + mode.position)
        posed, mode = posed.with_data(origin=free), mode._replace(position=free, converged=False)
    chains = draw(posed, request, mode)
    sites = site_draws(posed, chains.positions)
    sites["coefficients"] = _coefficients(problem, layout, posed, sites, start)
    return chains, sites, posed


def _draws_with_areas(
    problem: Problem, prior: str, scale: float, request: Request
) -> tuple[Chains, dict[str, np.ndarray], Posed]:
    """The chains' positions are then free vectors with the same likelihood."""
    if prior != "normal":
        problem.require_no_areas(f"The {prior} prior")
    model, places = _multilevel.posed(problem, True, scale, request.priors)
    chains, values = _intercept_sampling.draw(model, model.problem.data.arrays, request)
    own, areas = np.split(values, [places.shape[1]], axis=2)
    sites = {
        "coefficients": problem.coefficients(
            (own @ places.T).reshape(*own.shape[:2], *problem.shape)
        ),
        "areas": areas.reshape(*own.shape[:2], -1, len(problem.parties)),
    }
    free = values.copy()
    free[..., model.sd_span] = 0  # the likelihood reads only the intercepts
    posed = dataclasses.replace(model.problem, priors=None).with_data(
        basis=np.eye(values.shape[2]), pull=None
    )
    return dataclasses.replace(chains, positions=free), sites, posed


def _coefficients(
    problem: Problem,
    layout: Layout,
    posed: Posed,
    sites: dict[str, np.ndarray],
    start: np.ndarray | None,
) -> np.ndarray:
    """Classes can swap labels from draw to draw, so each draw takes those of the ``start``."""
    if start is None:
        return sites["coefficients"]
    shape = sites["intercepts" if "intercepts" in sites else "effects"].shape[:2]
    values = np.hstack(
        [sites[site.name].reshape(np.prod(shape), -1) for site in posed.program.sites]
    )
    drawn = problem.coefficients(np.asarray(_positions(layout, values)).reshape(-1, *problem.shape))
    voters, like = (
        problem.voters(problem.choices),
        problem.coefficients(start.reshape(problem.shape)),
    )
    return problem.variant.ordered(drawn, voters, like).reshape(*shape, *problem.shape)


@tuned_jit
def _positions(layout: Layout, values: np.ndarray) -> jax.Array:
    return jax.vmap(layout.position_at)(values)


def _with_scales(layout: Layout, start: Array) -> np.ndarray:
    """The same coefficients under the horseshoe, nearly, with effects of about one."""
    intercepts, effects, named = np.split(start, layout.ends[:2])
    overall, scales = 0.1, np.clip(np.abs(effects), 0.05, 1)
    logs = np.log([overall, *(scales / overall)])
    return np.concatenate([intercepts, effects / scales, named, logs])


def _new_votes(problem: Problem, sites: dict[str, np.ndarray], seed: int) -> np.ndarray:
    inputs, count = jax.device_put(problem.inputs(layout_of(problem))), len(problem.choices)
    keys = jax.random.split(jax.random.fold_in(key_from(seed), 1), sites["coefficients"].shape[:2])
    votes = np.empty((*keys.shape, count), np.int16)
    for at in np.ndindex(keys.shape):
        given = {name: sites[name][at] for name in ("coefficients", "areas") if name in sites}
        votes[at] = simulate(problem.variant.program, keys[at], inputs, count, given)[0]
    return votes
