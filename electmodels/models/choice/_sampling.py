"""The posterior from the engine, labelled by term, party and voter."""

import jax
import numpy as np

from electmodels._runtime import key_from
from electmodels.engine._maximum import maximise
from electmodels.engine._problem import Problem as Posed
from electmodels.engine._sampling import draw, row_logliks, site_draws
from electmodels.fitting._compiling import tuned_jit
from electmodels.models.choice._inputs import Layout
from electmodels.models.choice._people import person_codes
from electmodels.models.choice._posterior import ChoicePosterior
from electmodels.models.choice._priors import Priors, by_name, layout_of, posed_with_prior
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._program import simulate
from electmodels.models.choice._search import program_start
from electmodels.results._posterior import posterior_fields
from electmodels.samplers._target import Settings

_SCALE_SITES = ("global_scale", "local_scales")


def sample(
    problem: Problem,
    prior: str,
    scale: float,
    priors: "Priors | None",
    sampler: str,
    settings: Settings,
    *,
    log_likelihood: bool,
    predictive: bool,
) -> ChoicePosterior:
    """The chains start about the mode under the Normal prior, which alone is smooth."""
    start = program_start(problem)
    posed = posed_with_prior(problem, prior, scale, priors, start)
    shared = {
        name: own for name, own in by_name(problem, priors).items() if name not in _SCALE_SITES
    }
    normal = (
        posed if prior == "normal" else posed_with_prior(problem, "normal", scale, shared, start)
    )
    mode = maximise(normal, normal.objective(prior=True, jacobian=True))
    layout = layout_of(problem, prior, scale, priors)
    if len(posed.names) > len(normal.names):  # the horseshoe, whose shape warm-up has to learn
        free = _with_scales(layout, normal.data.origin + mode.position)
        posed, mode = posed.with_data(origin=free), mode._replace(position=free, converged=False)
    chains = draw(posed, sampler, settings, mode)
    sites = site_draws(posed, chains.positions)
    sites["coefficients"] = _coefficients(problem, layout, posed, sites, start)
    groups = {"observed_data": {"vote": problem.chosen}}
    if log_likelihood:
        name = "vote" if problem.panel is None else "votes"
        groups["log_likelihood"] = {name: row_logliks(posed, chains.positions)}
    if predictive:
        votes = _new_votes(problem, sites["coefficients"], settings.seed)
        groups["posterior_predictive"] = {"vote": votes}

    people = person_codes(problem.choices, problem.panel)[1]
    fields = problem.result_fields(chains.warnings)
    fields |= posterior_fields(
        {name: sites[name] for name in ("coefficients", "global_scale") if name in sites},
        sample_stats=chains.stats,
        dims={"coefficients": ("term", "party"), "vote": ("voter",), "votes": ("person",)},
        coords={
            "term": problem.rows.names,
            "party": problem.parties,
            "voter": problem.choices.voters,
            **({} if problem.panel is None else {"person": people}),
        },
        warnings=fields["warnings"],
        **groups,
    )
    return ChoicePosterior(model=problem.variant.model, sampler=sampler, prior=prior, **fields)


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


def _with_scales(layout: Layout, start: np.ndarray) -> np.ndarray:
    """The same coefficients under the horseshoe, nearly, with effects of about one."""
    intercepts, effects, named = np.split(start, layout.ends[:2])
    overall, scales = 0.1, np.clip(np.abs(effects), 0.05, 1)
    logs = np.log([overall, *(scales / overall)])
    return np.concatenate([intercepts, effects / scales, named, logs])


def _new_votes(problem: Problem, coefficients: np.ndarray, seed: int) -> np.ndarray:
    inputs, count = jax.device_put(problem.inputs(layout_of(problem))), len(problem.choices)
    keys = jax.random.split(jax.random.fold_in(key_from(seed), 1), coefficients.shape[:2])
    votes = np.empty((*keys.shape, count), np.int16)
    for at in np.ndindex(keys.shape):
        votes[at] = simulate(problem.variant.program, keys[at], inputs, count, coefficients[at])[0]
    return votes
