"""A problem's posterior, by any of the samplers."""

import dataclasses
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from electmodels._errors import SamplingWarning
from electmodels._runtime import key_from
from electmodels._types import Array, Priors, Tree
from electmodels.engine._inference import as_sampled
from electmodels.engine._maximum import Maximum, maximise
from electmodels.engine._problem import Bound, Data, Objective, Problem
from electmodels.engine._simulation import simulated
from electmodels.fitting._batching import map_in_chunks
from electmodels.fitting._compiling import static
from electmodels.samplers._chains import run_chains
from electmodels.samplers._target import Chains, Settings, Target


class Request(NamedTuple):
    """The checked options of a model's ``sample``."""

    sampler: str
    settings: Settings
    priors: Priors = None
    log_likelihood: bool = False
    predictive: bool = False


@dataclass(frozen=True)
class _LogParts:
    objective: Objective

    def __call__(
        self, position: jax.Array, arrays: tuple[Data, Tree]
    ) -> tuple[jax.Array, jax.Array]:
        bound = Bound(self.objective, *arrays)
        return bound.log_prior(position), bound.loglik(position)


@dataclass(frozen=True)
class _Rows:
    objective: Objective

    def __call__(self, position: jax.Array, arrays: tuple[Data, Tree]) -> jax.Array:
        return Bound(self.objective, *arrays).rows(position)


@dataclass(frozen=True)
class _Predicted:
    objective: Objective

    def __call__(self, item: tuple[jax.Array, jax.Array], data: Data) -> dict[str, jax.Array]:
        (position, key), program = item, self.objective.program
        assert program is not None
        sites = program.sites_at(Bound(self.objective, data, None).free(position), data.arrays)
        new = simulated(program, data.arrays, key, {s.name: sites[s.name] for s in program.sites})
        return {name: new[name] for name, _ in program.observed}


@static("objective")
def _prepared(objective: Objective, data: Data) -> Tree:
    return objective.bound(data).prepared


def draw(problem: Problem, request: Request, mode: Maximum | None = None) -> Chains:
    """Chains of positions. They start from the Normal approximation at the mode, if it has one.

    Under a survey design their spread is then matched to the design's covariance.
    """
    objective = problem.objective(prior=True, jacobian=True)
    mode = mode or maximise(problem, objective)
    start, covariance = np.zeros_like(mode.position), None
    if mode.converged and is_peaked(mode):
        start, covariance = mode.position, np.linalg.inv(mode.information)
    arrays = problem.data, jax.device_get(_prepared(objective, problem.data))
    target = Target(_LogParts(objective), arrays, start, covariance)
    chains = run_chains(target, request.sampler, request.settings)
    if not problem.designs:
        return chains
    doubts = (*chains.warnings, *(doubt for each in problem.designs for doubt in each.warnings))
    if covariance is None:
        message = (
            "The posterior has no clear mode, so its spread could not be matched to the design."
        )
        return dataclasses.replace(chains, warnings=(*doubts, SamplingWarning(message)))
    wanted = as_sampled(problem, objective, mode.position, covariance)
    positions = stretched(chains.positions, covariance, wanted)
    return dataclasses.replace(chains, positions=positions, warnings=doubts)


def stretched(positions: np.ndarray, covariance: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Draws, as (chain, draw, coordinate), moved about their mean to another covariance."""
    # In coordinates where the posterior is round, the symmetric root moves the draws least.
    root, centre = np.linalg.cholesky(covariance), positions.mean(axis=(0, 1))
    inverse = np.linalg.inv(root)
    ratios, axes = np.linalg.eigh(inverse @ wanted @ inverse.T)
    stretch = root @ (axes * np.sqrt(ratios.clip(0))) @ axes.T @ inverse
    return centre + (positions - centre) @ stretch.T


def is_peaked(mode: Maximum) -> bool:
    """Whether the loss curves upward in every direction."""
    diagonal = np.diag(mode.information)
    if not (np.isfinite(mode.loss) and (diagonal > 0).all()):
        return False
    return bool(
        np.linalg.eigvalsh(mode.information / np.sqrt(np.outer(diagonal, diagonal)))[0] > 1e-9
    )


def site_draws(problem: Problem, positions: np.ndarray) -> dict[str, np.ndarray]:
    """The program's sites at positions that are given as (chain, draw, coordinate)."""
    flat = positions.reshape(-1, positions.shape[-1])
    sites = _sites(problem.objective(prior=True), problem.data, flat)
    return {
        name: np.asarray(values).reshape(*positions.shape[:2], *values.shape[1:])
        for name, values in sites.items()
    }


def row_logliks(problem: Problem, positions: np.ndarray) -> np.ndarray:
    """As (chain, draw, row)."""
    objective = problem.objective(prior=True)
    arrays = jax.device_put((problem.data, _prepared(objective, problem.data)))
    flat = positions.reshape(-1, positions.shape[-1])
    rows = map_in_chunks(_Rows(objective), flat, arrays, bytes_per_item=_bytes_of(problem))
    return rows[:, : problem.rows].reshape(*positions.shape[:2], -1)


def kept_groups(problem: Problem, request: Request, positions: np.ndarray) -> dict[str, Any]:
    """ArviZ's ``log_likelihood`` and ``posterior_predictive``, as far as they were asked for."""
    groups, observed = {}, [name for name, _ in problem.program.observed]
    if request.log_likelihood:
        groups["log_likelihood"] = {", ".join(observed): row_logliks(problem, positions)}
    if request.predictive:
        flat, shape = positions.reshape(-1, positions.shape[-1]), positions.shape[:2]
        keys = jax.random.split(jax.random.fold_in(key_from(request.settings.seed), 1), len(flat))
        run, data = _Predicted(problem.objective(prior=True)), jax.device_put(problem.data)
        new = map_in_chunks(run, (flat, keys), data, bytes_per_item=_bytes_of(problem))
        if problem.padding:
            new = {name: values[:, : problem.rows] for name, values in new.items()}
        groups["posterior_predictive"] = {
            name: new[name].reshape(*shape, *new[name].shape[1:]) for name in observed
        }
    return groups


def _bytes_of(problem: Problem) -> int:
    """Roughly, what one run of the program takes."""
    return 8 * sum(array.nbytes for array in problem.data.arrays) + 1


@static("objective")
def _sites(objective: Objective, data: Data, positions: Array) -> dict[str, jax.Array]:
    program, bound = objective.program, Bound(objective, data, None)
    assert program is not None
    # A plain dict would come back sorted.
    return jax.lax.map(
        lambda at: OrderedDict(program.sites_at(bound.free(at), data.arrays)), positions
    )
