"""Any NumPyro program, with all that the built-in models can do."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import optax
import pandas as pd

from electmodels._errors import InputError, check_count, check_option, listing
from electmodels._runtime import float64, key_from
from electmodels._types import Priors
from electmodels.data._columns import as_names, as_table, group_rows
from electmodels.engine import _sampling
from electmodels.engine._inference import infer, runaway_warnings
from electmodels.engine._lasso import Penalty
from electmodels.engine._maximum import Maximum, Optimiser, maximise
from electmodels.engine._methods import Sampled
from electmodels.engine._path import PenaltyPath, fit_path, path_grid
from electmodels.engine._problem import Data, Objective, Problem, check_prior_options
from electmodels.engine._reading import read_program, with_priors
from electmodels.engine._results import ModelFit, Unsaved
from electmodels.engine._sampling import Request
from electmodels.engine._simulation import simulated, site_values
from electmodels.fitting._compiling import static
from electmodels.fitting._descent import LBFGS
from electmodels.results._groups import GroupFits, fit_groups
from electmodels.results._posterior import Posterior, posterior_fields
from electmodels.results._result import announced

METHODS = ("newton", "em")
_EM_STEPS = 500
_STARTS = 8
_LBFGS_FROM = 200  # parameters, beyond which the Hessians that L-BFGS spares pay to compile it


class Model(Sampled[Posterior]):
    """Fit, penalise, sample and simulate any NumPyro program.

    Its continuous latent sites and ``numpyro.param`` sites are the parameters, named as ArviZ
    would name them: "sigma", "beta[0]". Its observed sites and factors are the likelihood, and
    each member of their plate is a row. Discrete latent sites in that plate are summed out. A
    posterior has the continuous latent sites and the deterministic ones.

    Args:
        program: The model function.
        args: Its arguments, with the observations among them. Arrays and pandas columns arrive
            as JAX arrays of 64 bits.
        kwargs: Its keyword arguments.

    Raises:
        InputError: The engine cannot handle some site, which the message names.
    """

    @float64
    def __init__(
        self,
        program: Callable[..., Any],
        args: Sequence[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
    ) -> None:
        positional = args if isinstance(args, tuple | list) else (args,)
        self._name = getattr(program, "__name__", "NumPyro program")
        self._problem = read_program(program, positional, kwargs or {})

    def __repr__(self) -> str:
        sites = listing(site.name for site in self._problem.program.sites)
        return f"Model({self._name}, {self._problem.rows:,} rows, sites {sites})"

    @float64
    def fit(
        self,
        *,
        prior: bool = False,
        priors: Priors = None,
        method: str = "newton",
        optimiser: Optimiser = None,
        starts: int | None = None,
        seed: int = 0,
    ) -> ModelFit:
        """Maximise the likelihood, or with ``prior=True`` the posterior density of the sites.

        Args:
            priors: NumPyro distributions by site or by parameter, in place of the program's.
            method: "newton", or "em" for a program with a discrete latent site.
            optimiser: Any optax optimiser, in place of Newton's steps or of EM's M-step. It is
                given the loss per row.
            starts: How many points to search from. By default one, and eight for a mixture or
                where the first search finds no clear maximum.
            seed: For the further starts.
        """
        problem = self._ready(prior, priors, method, optimiser, starts, seed)
        return announced(self._fit(problem, prior, optimiser, starts, seed))

    @float64
    def fit_by(
        self,
        groups: Any,
        *,
        prior: bool = False,
        priors: Priors = None,
        method: str = "newton",
        progress: bool | None = None,
    ) -> GroupFits:
        """One fit for each group. ``groups`` is a column, or a table, with a label for each row."""
        problem = self._ready(prior, priors, method)
        if not hasattr(groups, "columns"):
            groups = pd.Series(groups, name=getattr(groups, "name", None) or "group").to_frame()
        table = as_table(groups, "groups")
        if len(table) != problem.rows:
            raise InputError(f"groups has {len(table):,} labels for {problem.rows:,} rows.")

        def fit_rows(rows: np.ndarray) -> ModelFit:
            counts = 1.0 * np.isin(np.arange(problem.rows), rows)
            return self._fit(problem.with_data(counts=counts), prior)

        labels, rows = group_rows(table, list(table.columns))
        return announced(fit_groups(labels, rows, fit_rows, dropped={}, progress=progress))

    @float64
    def lasso(
        self,
        sites: str | Sequence[str],
        lambdas: float | Sequence[float] | None = None,
        *,
        penalty: str = "lasso",
        adaptive: bool = True,
        l1_ratio: float = 0.5,
        n_lambdas: int = 100,
    ) -> PenaltyPath:
        """Maximise the log-likelihood less lambda times a penalty, on the program's own scale.

        Args:
            sites: The sites, or single parameters, to penalise. They must range over all numbers.
            lambdas: The strengths to fit. By default ``n_lambdas`` of them, evenly spaced in
                logarithm from the least that zeroes every penalised parameter.
            penalty: "lasso" for the sum of absolute values, "ridge" for half the sum of squares,
                or "elastic_net".
            adaptive: Divide each absolute value by that of its maximum-likelihood estimate.
            l1_ratio: The lasso's share of the elastic net.
        """
        problem = self._ready()
        program, wanted = problem.program, as_names(sites)
        for name in wanted:
            check_option(
                "site", name, dict.fromkeys([*(s.name for s in program.sites), *problem.names])
            )
        scales = np.zeros(program.size)
        for (site, free), (_, own) in zip(program.spans(), program.spans(free=False), strict=True):
            is_wanted = np.isin(problem.names[own], wanted) | (site.name in wanted)
            if is_wanted.any() and not site.is_real:
                raise InputError(
                    f"The site {site.name!r} is constrained, so it cannot shrink to 0."
                )
            scales[free] = is_wanted if site.is_real else 0
        options = Penalty.of(penalty, adaptive, l1_ratio, scales)
        problem = problem.with_data(origin=problem.data.origin * (scales == 0))
        about = {"model": self._name, "_source": Unsaved.of(problem)}
        return announced(fit_path(problem, options, path_grid(lambdas, n_lambdas), **about))

    @float64
    def simulate(self, *, seed: int = 0, params: Any = None) -> dict[str, np.ndarray]:
        """Every site's value in one run of the program, with new observations.

        Args:
            params: A fit's ``params``, or a value for each site. By default, a draw from the prior.
        """
        problem = self._problem
        sites = {} if params is None else site_values(problem, params)
        return dict(
            jax.device_get(simulated(problem.program, problem.data.arrays, key_from(seed), sites))
        )

    def _sample(self, request: Request) -> Posterior:
        problem = with_priors(self._problem, request.priors)
        given = {prior.site for prior in problem.program.priors}
        if bare := [s.name for s in problem.program.sites if not (s.has_prior or s.name in given)]:
            raise InputError(f"The site {listing(bare)} has no prior. Give it one in priors=.")
        objective = problem.objective(prior=True, jacobian=True)
        mode = _best(problem, objective, None, None, request.settings.seed)
        run = _sampling.draw(problem, request, mode)
        if groups := _sampling.kept_groups(problem, request, run.positions):
            groups["observed_data"] = jax.device_get(
                _observations(problem.objective(), problem.data)
            )
        sites = _sampling.site_draws(problem, run.positions)
        fields = posterior_fields(sites, sample_stats=run.stats, warnings=run.warnings, **groups)
        return Posterior(model=self._name, sampler=request.sampler, **fields)

    def _ready(
        self,
        prior: bool = False,
        priors: Priors = None,
        method: str = "newton",
        optimiser: Optimiser = None,
        starts: int | None = None,
        seed: int = 0,
    ) -> Problem:
        check_prior_options(prior, priors)
        check_option("method", method, METHODS)
        check_count("starts", 1 if starts is None else starts)
        check_count("seed", seed, least=0)
        if optimiser is not None and not isinstance(optimiser, optax.GradientTransformation):
            raise InputError(f"optimiser must be such as optax.adam(0.01), not {optimiser!r:.60}.")
        problem = with_priors(self._problem, priors)
        sites = listing(site.name for site in problem.program.sites)
        if not (problem.program.observed or prior):
            raise InputError(
                f"No site is observed, so {sites} has no likelihood. Pass the data in args."
            )
        if method == "newton":
            return problem
        if not problem.program.discrete:
            raise InputError(f"EM needs a discrete latent site, and {sites} are all continuous.")
        return dataclasses.replace(
            problem, search=dataclasses.replace(problem.search, em_steps=_EM_STEPS)
        )

    def _fit(
        self,
        problem: Problem,
        prior: bool,
        optimiser: Optimiser = None,
        starts: int | None = None,
        seed: int = 0,
    ) -> ModelFit:
        objective, program, counts = (
            problem.objective(prior=prior),
            problem.program,
            problem.data.counts,
        )
        maximum = _best(problem, objective, optimiser, starts, seed)
        found = infer(problem, objective, maximum)
        largest = max((math.prod(shape) for _, shape in program.observed), default=0)
        found.fields["n_obs"], memberships = problem.size or max(largest, 1), None
        if program.discrete:
            levels = itertools.product(*(range(site.levels) for site in program.discrete))
            labels = pd.MultiIndex.from_tuples(levels, names=[s.name for s in program.discrete])
            chances = np.asarray(_memberships(objective, problem.data, maximum.position)).T
            memberships = pd.DataFrame(
                chances, None, labels if labels.nlevels > 1 else labels.levels[0]
            )
            memberships = memberships if counts is None else memberships[counts[: len(chances)] > 0]
        bounds = None
        if not program.is_real.all():
            bounds = np.asarray(_bounds(objective, problem.data, maximum.position))
        return ModelFit(
            model=self._name,
            **found.fields,
            em_history=maximum.history[~np.isnan(maximum.history)],
            memberships=memberships,
            warnings=(*found.warnings, *runaway_warnings(problem, maximum, found.lost)),
            _source=Unsaved.of(problem),
            _position=maximum.position,
            _bounds=bounds,
        )


def _best(
    problem: Problem, objective: Objective, optimiser: Optimiser, starts: int | None, seed: int
) -> Maximum:
    """The highest clear maximum. Further starts lie about the first end, a row's worth apart."""
    is_real, start = problem.program.is_real, np.zeros(problem.program.size)
    plain = dataclasses.replace(problem, search=dataclasses.replace(problem.search, em_steps=None))
    if len(start) >= _LBFGS_FROM and optimiser is None:
        start = maximise(plain, objective, start, LBFGS).position
    first = maximise(problem, objective, start, optimiser)
    is_clear = first.converged and _sampling.is_peaked(first)
    if starts is None:
        starts = 1 if is_clear and not problem.program.discrete else _STARTS
    with np.errstate(divide="ignore"):
        spread = np.sqrt(max(problem.rows, 1) / np.abs(np.diag(first.information))) / 2
    spread = np.where(is_real & (spread < 1e6), spread, np.where(is_real, 1, 0.3))
    # A coordinate that has run away is no centre for a fresh start.
    centre = np.where(is_real | (np.abs(first.position) < 15), first.position, 0)
    noise = np.random.default_rng(seed).standard_normal((starts - 1, len(start)))
    ends = [first, *(maximise(problem, objective, centre + spread * z, optimiser) for z in noise)]
    if optimiser is None and not any(end.converged for end in ends):
        # Where the likelihood has kinks and no curvature, as Laplace's does, gradients still lead.
        ends.append(maximise(plain, objective, centre, LBFGS))
    return min(
        ends, key=lambda end: (not end.converged, np.round(np.nan_to_num(end.loss, nan=np.inf), 6))
    )


@static("objective")
def _memberships(objective: Objective, data: Data, position: jax.Array) -> jax.Array:
    return objective.bound(data).memberships(position)


@static("objective")
def _observations(objective: Objective, data: Data) -> dict[str, jax.Array]:
    assert objective.program is not None
    trace = objective.program.site_logs(data.origin, data.arrays)[1]
    return {name: trace[name]["value"] for name, shape in objective.program.observed if all(shape)}


@static("objective")
def _bounds(objective: Objective, data: Data, position: jax.Array) -> jax.Array:
    assert objective.program is not None
    return objective.program.bounds(objective.bound(data).free(position), data.arrays)
