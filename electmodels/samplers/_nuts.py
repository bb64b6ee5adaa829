"""BlackJAX's NUTS in whitened coordinates, with a warm-up that pools the chains."""

import functools
from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import dual_averaging_adaptation

from electmodels._errors import InputError, SamplingWarning
from electmodels._runtime import in_parallel, key_from, progress_bar
from electmodels._types import Tree
from electmodels.fitting._compiling import static
from electmodels.samplers import _splitting
from electmodels.samplers._target import Chains, LogParts, Settings, Target

_BLOCK = 50  # steps per compiled call; progress and Ctrl-C are served between calls
_MAX_DEPTH = 10
_MAX_DENSE = 500
_STATS = ("lp", "acceptance_rate", "diverging", "energy", "n_steps", "tree_depth", "step_size")


class _Chain(NamedTuple):
    key: Any
    position: Tree
    tuning: Any


@static("log_parts")
def _advance(
    log_parts: LogParts,
    data: Tree,
    chain: _Chain,
    root: jax.Array,
    centre: jax.Array | None,
    steps: int,
    adapt: bool,
    target_accept: float,
) -> tuple[_Chain, jax.Array, jax.Array]:
    """Up to ``_BLOCK`` transitions. Warm-up and sampling share this one compilation.

    With a ``centre``, the steps are split about the Normal that it makes with a dense ``root``.
    """
    _, tune, _ = dual_averaging_adaptation(target_accept)
    kernel, longest = blackjax.nuts.build_kernel(), np.inf
    if centre is not None:
        offset = jax.scipy.linalg.solve_triangular(root, chain.position - centre, lower=True)
        kernel = blackjax.nuts.build_kernel(_splitting.split_integrator(offset))
        longest = _splitting.LONGEST_STEP
    traced_once = jax.jit(log_parts)  # BlackJAX calls it from four places

    def position_at(whitened: jax.Array) -> jax.Array:
        return chain.position + (root @ whitened if root.ndim == 2 else root * whitened)

    def logdensity(whitened: jax.Array) -> jax.Array:
        log_prior, log_likelihood = traced_once(position_at(whitened), data)
        return log_prior + log_likelihood

    def transition(step: jax.Array, carry: Tree) -> Tree:
        key, state, tuning, positions, stats = carry
        key, step_key = jax.random.split(jax.random.wrap_key_data(key))
        step_size = jnp.exp(jnp.where(adapt, tuning.log_step_size, tuning.log_step_size_avg))
        step_size = jnp.minimum(step_size, longest)
        unit_mass = jnp.ones_like(state.position)
        state, info = kernel(step_key, state, logdensity, step_size, unit_mass, _MAX_DEPTH)
        tuned = tune(tuning, jnp.nan_to_num(info.acceptance_rate))
        # Beyond the longest step the tuning would learn nothing, and be slow to come back.
        is_tuned = adapt & ((step_size < longest) | (info.acceptance_rate < target_accept))
        tuning = jax.tree.map(lambda new, old: jnp.where(is_tuned, new, old), tuned, tuning)
        row = [state.logdensity, info.acceptance_rate, info.is_divergent, info.energy]
        row += [info.num_integration_steps, info.num_trajectory_expansions, step_size]
        positions = positions.at[step].set(position_at(state.position))
        return jax.random.key_data(key), state, tuning, positions, stats.at[step].set(row)

    state = blackjax.nuts.init(jnp.zeros_like(chain.position), logdensity)
    records = jnp.zeros((_BLOCK, len(chain.position))), jnp.zeros((_BLOCK, len(_STATS)))
    key, state, tuning, positions, stats = jax.lax.fori_loop(
        0, steps, transition, (chain.key, state, chain.tuning, *records)
    )
    return _Chain(key, position_at(state.position), tuning), positions, stats


def run(target: Target, settings: Settings) -> Chains:
    root = _initial_root(target)
    warmup = settings.warmup or (800 if target.covariance is None else 300)
    data = jax.tree.map(jnp.asarray, target.data) if jax.local_device_count() == 1 else target.data
    chains = _initial_chains(target, root, settings)
    centre = target.start if target.may_be_normal and root.ndim == 2 else None

    def advance(steps: int, adapt: bool) -> tuple[np.ndarray, np.ndarray]:
        positions, stats = [], []
        for done in range(0, steps, _BLOCK):
            count = min(_BLOCK, steps - done)
            block = functools.partial(
                _advance,
                target.log_parts,
                data,
                root=root,
                centre=centre,
                steps=count,
                adapt=adapt,
                target_accept=settings.target_accept,
            )
            chains[:], new_positions, new_stats = zip(*in_parallel(block, chains), strict=True)
            positions.append(np.stack(new_positions)[:, :count])
            stats.append(np.stack(new_stats)[:, :count])
            bar.update(count)
        return np.concatenate(positions, axis=1), np.concatenate(stats, axis=1)

    with progress_bar(warmup + settings.draws, "sampling", settings.progress) as bar:
        *windows, last_window = _windows(warmup)
        for number, steps in enumerate(windows):
            positions, stats = advance(steps, adapt=True)
            if not np.isfinite(stats[:, -1, 0]).all():
                raise InputError("The log density is not finite where the chains start.")
            if number > 0:  # the first window only reaches the typical set
                root, centre = _updated_normal(root, centre, positions, stats[..., 0])
                chains[:] = [chain._replace(tuning=_restarted(chain.tuning)) for chain in chains]
        advance(last_window, adapt=True)
        positions, stats = advance(settings.draws, adapt=False)

    named = dict(zip(_STATS, np.moveaxis(stats, -1, 0), strict=True))
    named["diverging"] = named["diverging"].astype(bool)
    named |= {name: named[name].astype(int) for name in ("n_steps", "tree_depth")}
    return Chains(positions, named, _depth_warnings(named["tree_depth"]))


def _initial_root(target: Target) -> np.ndarray:
    size = np.shape(target.start)[-1]
    if target.covariance is None:
        return np.eye(size) if size <= _MAX_DENSE else np.ones(size)
    if size > _MAX_DENSE:
        return np.sqrt(np.diag(target.covariance))
    return np.linalg.cholesky(target.covariance)


def _initial_chains(target: Target, root: np.ndarray, settings: Settings) -> list[_Chain]:
    starts = np.broadcast_to(np.asarray(target.start, float), (settings.chains, len(root)))
    if np.ndim(target.start) == 1:
        noise = np.random.default_rng(settings.seed).uniform(-1, 1, starts.shape)
        spread = noise @ root.T if root.ndim == 2 else noise * root
        starts = starts + spread * (0.5 if target.covariance is None else 2.0)
    keys = np.asarray(jax.random.key_data(jax.random.split(key_from(settings.seed), len(starts))))
    tuning = _fresh_tuning(0.1 if target.covariance is None else 0.5)
    return [_Chain(key, start, tuning) for key, start in zip(keys, starts, strict=True)]


def _fresh_tuning(step_size: float) -> Any:
    return jax.device_get(dual_averaging_adaptation(0.8)[0](step_size))


def _restarted(tuning: Any) -> Any:
    return _fresh_tuning(float(np.exp(tuning.log_step_size_avg)))


def _windows(warmup: int) -> list[int]:
    """Steps to settle, to learn the metric three times over, and to fix the step size."""
    if warmup < 50:
        return [warmup]
    windows = [int(share * warmup) for share in (0.12, 0.1, 0.18, 0.38)]
    return [*windows, warmup - sum(windows)]


def _updated_normal(
    root: np.ndarray, centre: np.ndarray | None, positions: np.ndarray, logdensities: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """A target that proves to be far from the Normal loses its centre, and gets the leapfrog."""
    if centre is not None:
        whitened = np.linalg.solve(root, (positions - centre).reshape(-1, len(root)).T).T
        if _splitting.is_close(whitened, logdensities.ravel()):
            means, scales = _splitting.corrections(whitened)
            return root * scales, centre + root @ means
    return _updated_root(root, positions), None


def _updated_root(root: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Correct the metric by what a window's draws show beyond their own noise."""
    centred = (positions - positions.mean(axis=1, keepdims=True)).reshape(-1, len(root))
    whitened = np.linalg.solve(root, centred.T).T if root.ndim == 2 else centred / root
    count, size = whitened.shape
    scales = np.sqrt((np.sum(whitened**2, axis=0) + 5e-3) / (count + 5))
    if root.ndim == 1:
        return root * scales
    standardised = whitened / scales
    off_diagonal = (standardised.T @ standardised / count) * (1 - np.eye(size))
    noise = 2 * size * (size - 1) / count  # successive draws count as about half a draw each
    most = 0.999 * count / (count + 5)  # shrunken scales push the correlations past one
    kept = np.clip(1 - noise / max(np.sum(off_diagonal**2), 1e-12), 0, most)
    return root @ (scales[:, None] * np.linalg.cholesky(np.eye(size) + kept * off_diagonal))


def _depth_warnings(depths: np.ndarray) -> tuple[SamplingWarning, ...]:
    saturated = np.mean(depths >= _MAX_DEPTH)
    if saturated < 0.1:
        return ()
    return (
        SamplingWarning(
            f"{saturated:.0%} of the trajectories reached their greatest length, so the chains "
            "move slowly. Use a longer warm-up, or simplify the model."
        ),
    )
