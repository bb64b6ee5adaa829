"""The model under its priors, and under the user's own, as the engine's problem."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from electmodels._errors import InputError, check_option, check_positive
from electmodels._late import dist
from electmodels._types import Priors
from electmodels.engine import _problem as engine
from electmodels.models.choice._arrays import Layout
from electmodels.models.choice._problem import Problem

PRIORS = ("normal", "laplace", "horseshoe")
_SITES = (
    "coefficients",
    "intercepts",
    "effects",
    "nests",
    "area_sds",
    "global_scale",
    "local_scales",
)
_ROLES = ("intercept", "effect", "nest")
_MAX_CONSTRAINED_MOVE = 2.0


def layout_of(
    problem: Problem, prior: str = "normal", scale: float = 1.0, priors: Priors = None
) -> Layout:
    """A parameter in ``priors`` is set to its own draw, and the rest of its term keep their sum."""
    check_option("prior", prior, PRIORS)
    check_positive("prior_scale", scale)
    free, centred = problem.free.ravel(), problem.centred(penalised=True)[:, None]
    is_named = np.zeros(problem.shape, bool)
    is_named[problem.free] = problem.labels.isin(list(by_name(problem, priors)))

    def centring(among: np.ndarray) -> np.ndarray:
        shares = (centred * among / among.sum(axis=1, keepdims=True)).ravel()
        rows = np.repeat(np.arange(len(among)), among.shape[1])
        return np.eye(free.size) - shares[:, None] * (rows[:, None] == rows)

    places = centring(np.ones(problem.shape))[:, free]
    intercepts, effects, nests = (places[:, problem.in_role(role)] for role in _ROLES)
    nests = nests * problem.scales[problem.rows.in_role("nest")]
    reading = problem.transform[is_named.ravel()]
    moves = centring(~is_named | is_named.all(axis=1, keepdims=True))[:, is_named.ravel()]
    units = problem.scales[np.nonzero(is_named)[0]]
    setting = moves @ np.linalg.pinv(units[:, None] * reading @ moves, rcond=1e-13) * units
    return Layout(intercepts, effects, np.float64(scale), reading, setting, nests)


def by_name(problem: Problem, priors: Priors) -> "dict[str, dist.Distribution]":
    """Checked, with a prior for ``coefficients`` given to each parameter that has none."""
    if not isinstance(priors, Mapping | None):
        raise InputError(f"priors must be a dict of NumPyro distributions, not {priors!r:.60}.")
    given = dict(priors or {})
    for name in given:
        check_option("parameter or site in priors:", name, [*problem.labels, *_SITES])
    if "coefficients" in given:
        return (
            dict.fromkeys(problem.labels[~problem.in_role("spread")], given.pop("coefficients"))
            | given
        )
    return given


def site_names(problem: Problem, prior: str, given: Mapping[str, Any]) -> list[str]:
    """Of the values that make up the coefficients."""
    sizes = {f"{role}s": int(problem.in_role(role).sum()) for role in _ROLES}
    names = [f"{site}[{n}]" for site, size in sizes.items() for n in range(size)]
    names += list(problem.labels[problem.labels.isin(list(given))])
    if prior == "horseshoe" and sizes["effects"]:
        names += ["global_scale", *(f"local_scales[{n}]" for n in range(sizes["effects"]))]
    return names


def posed_with_prior(
    problem: Problem,
    prior: str = "normal",
    scale: float = 1.0,
    priors: Priors = None,
    start: np.ndarray | None = None,
) -> engine.Problem:
    """A richer logit needs a position to ``start`` from."""
    layout, given = layout_of(problem, prior, scale, priors), by_name(problem, priors)
    names, is_named = site_names(problem, prior, given), problem.labels.isin(list(given))
    posed = dataclasses.replace(problem.pose(names, layout, prior), priors=given or None)
    if not given and start is None:
        return posed
    # A large effect would saturate a logit.
    origin, wanted = np.zeros(len(names)), 0.05 / problem.scales[np.nonzero(problem.free)[0]]
    if start is not None:
        own = start[problem.free.ravel()]
        origin[: layout.ends[1]] = np.r_[
            own[problem.in_role("intercept")], own[problem.in_role("effect")] / scale
        ]
        wanted = problem.coefficients(start.reshape(problem.shape))[problem.free]
    for name, value in zip(problem.labels[is_named], wanted[is_named], strict=True):
        origin[names.index(name)] = _free_start(given[name], value)
    is_free = posed.program.is_real & (start is None)
    search = engine.Search(np.where(is_free, np.inf, _MAX_CONSTRAINED_MOVE), tolerance=1e-10)
    return dataclasses.replace(posed.with_data(origin=origin), search=search)


def _free_start(prior: "dist.Distribution", wanted: float) -> float:
    """The free value of one of this size, if the prior allows any."""
    allowed = [value for value in (wanted, -wanted) if prior.support(value)]
    free = float(dist.biject_to(prior.support).inv(allowed[0])) if allowed else 0.0
    return free if np.isfinite(free) else 0.0
