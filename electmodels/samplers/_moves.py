"""The state and the inner kernel that all tempered samplers share.

At inverse temperature ``beta`` the log density is ``logprior + beta * loglikelihood``. The state
keeps the two parts and their gradients apart, so a change of temperature costs no evaluation.
BlackJAX's own kernels keep only the sum, and would need one more at every rung.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from electmodels._errors import InputError, check_count, check_option
from electmodels._types import Scalar, Tree
from electmodels.samplers._checks import require

T = TypeVar("T")
LogDensity = Callable[[Any], Any]
Parts = Callable[[jax.Array], tuple[jax.Array, jax.Array]]
StepSize = float | jax.Array | Callable[[jax.Array], jax.Array]

INNER_KERNELS = ("hmc", "mala", "random_walk")


class TemperedState(NamedTuple):
    """A position, the two parts of its log density, and their gradients.

    ``loglikelihood`` is the part that is tempered: all of the density, unless a ``logprior_fn``
    was given. The gradients are flat vectors, or None under a random walk.
    """

    position: Tree
    logprior: jax.Array
    loglikelihood: jax.Array
    logprior_grad: jax.Array | None
    loglikelihood_grad: jax.Array | None

    @property
    def logdensity(self) -> jax.Array:
        return self.logprior + self.loglikelihood


class Noise(NamedTuple):
    """The random numbers of one move. Drawing many at once is several times faster on a CPU."""

    momentum: jax.Array
    jitter: jax.Array
    log_uniform: jax.Array

    @classmethod
    def draw(cls, key: jax.Array, like: jax.Array, shape: tuple[int, ...] = ()) -> "Noise":
        normals = jax.random.normal(key, (*shape, like.size + 2), like.dtype)
        uniforms = jax.scipy.special.ndtr(normals[..., -2:])
        return cls(normals[..., :-2], 2 * uniforms[..., 0] - 1, jnp.log(uniforms[..., 1]))


def evaluate(parts: Parts, position: jax.Array, gradients: bool) -> TemperedState:
    """The state at a flat position. Anything not finite there becomes a density of zero."""
    if gradients:
        # Each call's unused half is dropped in compilation.
        logprior, prior_slope = jax.value_and_grad(lambda at: parts(at)[0])(position)
        loglikelihood, slope = jax.value_and_grad(lambda at: parts(at)[1])(position)
        # Any fixed function of the position may stand in for a gradient and keep the chain exact.
        slopes = [jnp.where(jnp.isfinite(part), part, 0) for part in (prior_slope, slope)]
    else:
        (logprior, loglikelihood), slopes = parts(position), [None, None]  # type: ignore[list-item]
    is_valid = jnp.isfinite(logprior + loglikelihood) & jnp.isfinite(position).all()
    return TemperedState(
        position,
        jnp.where(is_valid, logprior, 0).astype(position.dtype),
        jnp.where(is_valid, loglikelihood, -jnp.inf).astype(position.dtype),
        *slopes,
    )


def select(condition: jax.Array, chosen: T, other: T) -> T:
    return jax.tree.map(lambda one, two: jnp.where(condition, one, two), chosen, other)


def acceptance_rate(log_ratio: jax.Array) -> jax.Array:
    return jnp.where(jnp.isnan(log_ratio), 0, jnp.exp(jnp.minimum(log_ratio, 0)))


@dataclass(frozen=True)
class Mover:
    """A reversible Metropolis move on flat positions, at any temperature.

    Attributes:
        root: A matrix whose product with its transpose is the inverse mass matrix, or the
            diagonal of one.
        step_size: A number, which grows with the square root of the temperature, or a function
            of the inverse temperature.
        jitter: Each step size is drawn log-uniformly within this factor, which serves modes of
            different widths and keeps trajectories from being periodic.
        integration_steps: Leapfrog steps; one is MALA, and None a random walk.
    """

    parts: Parts
    root: jax.Array
    step_size: StepSize
    jitter: Scalar
    integration_steps: Any

    def evaluate(self, position: jax.Array) -> TemperedState:
        return evaluate(self.parts, position, self.integration_steps is not None)

    def steps(self, beta: jax.Array, noise: Noise) -> jax.Array:
        typical = self.step_size(beta) if callable(self.step_size) else self.step_size / beta**0.5
        return (typical * self.jitter**noise.jitter).astype(noise.jitter.dtype)

    def stretch(self, whitened: jax.Array) -> jax.Array:
        return self.root @ whitened if self.root.ndim == 2 else self.root * whitened

    def whiten_gradient(self, gradient: jax.Array) -> jax.Array:
        return gradient @ self.root if self.root.ndim == 2 else gradient * self.root

    def propose(
        self, state: TemperedState, beta: jax.Array, step: jax.Array, momentum: jax.Array
    ) -> tuple[TemperedState, jax.Array]:
        """A proposal and its log acceptance ratio."""

        def force(at: Any) -> jax.Array:
            return self.whiten_gradient(at.logprior_grad + beta * at.loglikelihood_grad)

        def leapfrog(_: Any, carry: Tree) -> Tree:
            at, speed = carry
            at = self.evaluate(at.position + step * self.stretch(speed))
            return at, speed + step * force(at)

        if self.integration_steps is None:
            end, end_momentum = (
                self.evaluate(state.position + step * self.stretch(momentum)),
                momentum,
            )
        else:
            start = state, momentum + step / 2 * force(state)
            end, overshot = jax.lax.fori_loop(0, self.integration_steps, leapfrog, start)
            end_momentum = overshot - step / 2 * force(end)
        gain = end.logprior - state.logprior + beta * (end.loglikelihood - state.loglikelihood)
        return end, gain + jnp.sum(momentum**2 - end_momentum**2) / 2

    def move(
        self, state: TemperedState, beta: jax.Array, noise: Noise, step: jax.Array | None = None
    ) -> tuple[TemperedState, jax.Array]:
        """The next state, and the probability with which its proposal was accepted."""
        step = self.steps(beta, noise) if step is None else step
        proposal, log_ratio = self.propose(state, beta, step, noise.momentum)
        return select(noise.log_uniform < log_ratio, proposal, state), acceptance_rate(log_ratio)


@dataclass(frozen=True)
class InnerKernel:
    """The Metropolis move that a tempered sampler makes at each temperature.

    Attributes:
        kind: "hmc", "mala", or "random_walk", which needs no gradient.
        step_size: The step at temperature one, which then grows with the square root of the
            temperature; or a function from the inverse temperature to the step.
        inverse_mass_matrix: The covariance of one mode, or its diagonal, in the order of
            ``jax.flatten_util.ravel_pytree``. The identity by default.
        num_integration_steps: The leapfrog steps of "hmc".
        jitter: Each step size is drawn log-uniformly within this factor of ``step_size``.
    """

    kind: str = "hmc"
    step_size: StepSize = 0.5
    inverse_mass_matrix: Any = None
    num_integration_steps: int = 3
    jitter: float = 2.0

    def __post_init__(self) -> None:
        check_option("inner kernel", self.kind, INNER_KERNELS)
        check_count("num_integration_steps", self.num_integration_steps)
        require(self.jitter, lambda factor: factor >= 1, "jitter must be at least 1")
        if not callable(self.step_size):
            require(self.step_size, lambda step: step > 0, "step_size must be positive")
        if self.inverse_mass_matrix is not None:
            require(
                self.inverse_mass_matrix,
                lambda given: (
                    (np.diag(np.linalg.cholesky(given)) if given.ndim == 2 else given) > 0
                ),
                "inverse_mass_matrix must be positive definite",
            )

    def _bind(
        self, position: Tree, logdensity_fn: LogDensity, logprior_fn: LogDensity | None
    ) -> tuple[Mover, jax.Array, Callable[[jax.Array], Any]]:
        """The mover for this target, the flat position, and the way back to a pytree."""
        flat, unravel = ravel_pytree(position)

        def parts(at: jax.Array) -> tuple[jax.Array, jax.Array]:
            logprior = logprior_fn(unravel(at)) if logprior_fn else 0.0
            return jnp.asarray(logprior, at.dtype), jnp.asarray(
                logdensity_fn(unravel(at)), at.dtype
            )

        given = self.inverse_mass_matrix
        matrix = jnp.ones_like(flat) if given is None else jnp.asarray(given, flat.dtype)
        if matrix.shape not in (flat.shape, flat.shape * 2):
            raise InputError(
                f"inverse_mass_matrix has shape {matrix.shape}, but the position has "
                f"{flat.size} entries."
            )
        root = jnp.linalg.cholesky(matrix) if matrix.ndim == 2 else jnp.sqrt(matrix)
        steps = {"hmc": self.num_integration_steps, "mala": 1, "random_walk": None}[self.kind]
        return Mover(parts, root, self.step_size, self.jitter, steps), flat, unravel

    def _step(
        self,
        key: jax.Array,
        state: TemperedState,
        beta: jax.Array,
        logdensity_fn: LogDensity,
        logprior_fn: LogDensity | None,
    ) -> tuple[TemperedState, jax.Array]:
        """One move of a pytree position, and its acceptance probability."""
        mover, flat, unravel = self._bind(state.position, logdensity_fn, logprior_fn)
        state, rate = mover.move(state._replace(position=flat), beta, Noise.draw(key, flat))
        return state._replace(position=unravel(state.position)), rate


DEFAULT_KERNEL = InnerKernel()
DEFAULT_TEMPERATURES = tuple(2.0**power for power in range(9))


def check_inner_kernel(inner_kernel: object) -> None:
    if not isinstance(inner_kernel, InnerKernel):
        raise InputError(
            f"inner_kernel must be an InnerKernel, not {inner_kernel!r:.60}. "
            'For example: InnerKernel("mala", step_size=0.5).'
        )


def init(
    position: Tree,
    logdensity_fn: LogDensity,
    inner_kernel: InnerKernel = DEFAULT_KERNEL,
    logprior_fn: LogDensity | None = None,
) -> TemperedState:
    """The state at ``position``, which may be any pytree of arrays."""
    position = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf, float)), position)
    mover, flat, unravel = inner_kernel._bind(position, logdensity_fn, logprior_fn)
    return mover.evaluate(flat)._replace(position=unravel(flat))
