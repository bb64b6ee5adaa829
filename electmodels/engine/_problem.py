"""A program with its data, and the functions of a position that solvers and samplers see.

A *position* is the free vector in coordinates where one unit means about the same everywhere.
"""

import contextvars
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Protocol, cast

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._errors import InputError, check_flag
from electmodels._types import Array, Priors, Tree
from electmodels.data._designs import SurveyDesign
from electmodels.engine._arguments import Call
from electmodels.fitting._newton import Derivatives, autodiff_derivatives

if TYPE_CHECKING:
    from electmodels.engine._program import Likelihood, Program

Expansion = tuple[jax.Array, jax.Array, jax.Array]  # a loss, its gradient and its Hessian
_KERNELS = contextvars.ContextVar("kernels", default=True)


class Kernel(Protocol):
    """A tuned stand-in for a program's likelihood, as a function of the flat values.

    It changes the time and never the answer. It is hashable, and its program's sites are real.
    """

    def prepared(self, inputs: Tree, counts: Array | None) -> Tree:
        """What the other methods take, from the program's first argument and the rows' counts."""

    def rows(self, values: jax.Array, prepared: Tree) -> jax.Array:
        """Each row's weighted log-likelihood, as (row,)."""

    def value_and_grad(self, values: jax.Array, prepared: Tree) -> tuple[jax.Array, jax.Array]:
        """Of minus the log-likelihood."""

    def derivatives(self, values: jax.Array, prepared: Tree) -> Expansion:
        """Those and the Hessian."""


class MixtureKernel(Kernel, Protocol):
    """What EM needs as well."""

    def memberships(self, values: jax.Array, prepared: Tree) -> jax.Array:
        """The chances of the discrete site's values given the data, as (value, row)."""

    def derivatives(
        self,
        values: jax.Array,
        prepared: Tree,
        held: Array | None = None,
        hold: Array | bool = False,
    ) -> Expansion:
        """Where ``hold`` is true, those of EM's loss with the ``held`` memberships."""


@contextmanager
def without_kernels() -> Iterator[None]:
    """Fit from the programs alone, to check the kernels."""
    token = _KERNELS.set(False)
    try:
        yield
    finally:
        _KERNELS.reset(token)


def kernels_allowed() -> bool:
    return _KERNELS.get()


class Pull(NamedTuple):
    """Normal priors on a position's entries, and a ``tilt`` of the loss, that always apply."""

    mean: Annotated[Array, "coordinate"]
    precision: Annotated[Array, "coordinate"]
    tilt: Annotated[Array, "coordinate"]

    def loss(self, position: Array) -> jax.Array:
        gaps = jnp.subtract(position, self.mean)
        return gaps**2 @ self.precision / 2 + jnp.dot(position, self.tilt)


class Data(NamedTuple):
    """The arrays of an ``Objective``. The free vector is ``origin + basis @ position``.

    Attributes:
        counts: How often each row counts, or None for once.
    """

    arrays: list[Array]
    origin: Annotated[Array, "free"]
    basis: Annotated[Array, "free coordinate"]
    counts: Annotated[Array, "row"] | None = None
    pull: Pull | None = None


@dataclass(frozen=True)
class Objective:
    """The static side of a problem. With a kernel and no prior it needs no program.

    Attributes:
        prior: Whether the loss includes the prior; ``jacobian`` makes that the free vector's.
        further_prior: A log density of the values, which is added to the program's prior.
    """

    call: Call
    program: "Program | None"
    kernel: Kernel | None
    prior: bool = False
    jacobian: bool = False
    further_prior: Callable[[jax.Array], jax.Array] | None = None

    def bound(self, data: Data) -> "Bound":
        """Call this once in a compiled function, outside its loops."""
        if self.kernel is None:
            return Bound(self, data, None)
        inputs = dataclasses.replace(self.call, function=lambda first, *_, **__: first)
        return Bound(self, data, self.kernel.prepared(inputs(data.arrays), data.counts))


class Bound(NamedTuple):
    """An objective with its data."""

    objective: Objective
    data: Data
    prepared: Tree

    def free(self, position: Array) -> jax.Array:
        return jnp.dot(self.data.basis, position) + self.data.origin

    def values(self, position: Array) -> jax.Array:
        program = self.objective.program
        free = self.free(position)
        return free if program is None else program.values(free, self.data.arrays)

    def rows(self, position: Array) -> jax.Array:
        if self.objective.kernel:
            return self.objective.kernel.rows(self.values(position), self.prepared)
        return self._likelihood(position).rows * self._counts

    def loglik(self, position: Array) -> jax.Array:
        if self.objective.kernel:
            return _tuned_loglik(self.objective.kernel, self.values(position), self.prepared)
        likelihood = self._likelihood(position)
        return (
            jnp.sum(jnp.where(self._counts > 0, self._counts * likelihood.rows, 0))
            + likelihood.rest
        )

    def log_prior(self, position: Array) -> jax.Array:
        objective, pull = self.objective, self.data.pull
        pulled = jnp.zeros(()) if pull is None else -pull.loss(position)
        if not objective.prior or objective.program is None:
            return pulled
        density, jacobian = objective.program.log_prior(self.free(position), self.data.arrays)
        if objective.further_prior:
            density += objective.further_prior(self.values(position))
        return pulled + (density + jacobian if objective.jacobian else density)

    def loss(self, position: Array) -> jax.Array:
        return -self.loglik(position) - self.log_prior(position)

    def memberships(self, position: Array) -> jax.Array:
        if self.objective.kernel:
            kernel = cast(MixtureKernel, self.objective.kernel)
            return kernel.memberships(self.values(position), self.prepared)
        return jax.nn.softmax(self._likelihood(position).joint, axis=0)

    def expected_loss(self, position: Array, held: jax.Array) -> jax.Array:
        """What an M-step minimises: the loss with the discrete sites at ``held`` chances."""
        rows, rest, joint, scale = self._likelihood(position)
        rows = rows.at[: len(scale)].set(scale * jnp.sum(jnp.where(held > 0, held * joint, 0), 0))
        return -jnp.sum(self._counts * rows) - rest - self.log_prior(position)

    def derivatives(self, held: jax.Array | None = None, hold: Array | bool = False) -> Derivatives:
        """Of the loss, or where ``hold`` is true of the expected loss."""
        kernel, program = self.objective.kernel, self.objective.program
        if kernel is None:
            if held is None:
                return autodiff_derivatives(self.loss)
            return autodiff_derivatives(
                lambda at: jax.lax.cond(
                    hold, lambda: self.expected_loss(at, held), lambda: self.loss(at)
                )
            )

        def expansion(position: jax.Array) -> Expansion:
            centre = self.values(position)
            for_em = () if held is None else (held, hold)
            loss, gradient, hessian = kernel.derivatives(centre, self.prepared, *for_em)
            if program is None:
                basis, pull = self.data.basis, self.data.pull
                gradient, hessian = gradient @ basis, basis.T @ hessian @ basis
                if pull is None:
                    return loss, gradient, hessian
                more, slope = jax.value_and_grad(pull.loss)(position)
                return loss + more, gradient + slope, hessian + jnp.diag(pull.precision)

            def model(at: jax.Array) -> jax.Array:  # it has the loss's own two derivatives here
                move = self.values(at) - centre
                return loss + move @ (gradient + hessian @ move / 2) - self.log_prior(at)

            return autodiff_derivatives(model)(position)

        return expansion

    @property
    def _counts(self) -> Array | float:
        return 1.0 if self.data.counts is None else self.data.counts

    def _likelihood(self, position: Array) -> "Likelihood":
        assert self.objective.program is not None
        return self.objective.program.likelihood(self.free(position), self.data.arrays)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _tuned_loglik(kernel: Kernel, values: jax.Array, prepared: Tree) -> jax.Array:
    return -kernel.value_and_grad(values, prepared)[0]  # some terms may belong to no row


@_tuned_loglik.defjvp
def _with_tuned_slope(kernel: Kernel, primals: Tree, tangents: Tree) -> tuple[jax.Array, jax.Array]:
    loss, gradient = kernel.value_and_grad(*primals)
    return -loss, -gradient @ tangents[0]


@dataclass(frozen=True)
class Search:
    """What a model knows about finding its maximum. Vectors have an entry for each coordinate.

    Attributes:
        max_move: The longest step that is safe.
        reach: The log odds that one unit moves a typical row, by which standard errors are judged.
            It is zero for a coordinate that moves none. Without it, the likelihood is probed.
        em_steps: How many EM steps come before Newton's.
        first_memberships: With ``first_free``, an M-step to begin with, as (value, 1).
    """

    max_move: Array | float = np.inf
    reach: np.ndarray | None = None
    em_steps: int | None = None
    first_memberships: np.ndarray | None = None
    first_free: np.ndarray | bool = False
    tolerance: float = 1e-9


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the engine needs of a model. Call its methods in float64.

    Attributes:
        names: Those of the values, in order.
        rows: How many rows are real, and ``padding`` how many follow them with no weight.
        is_weighted: Whether the rows have survey weights, which call for the sandwich.
        places: Where the real rows are among all, if some padding lies between them.
        is_masked: Which rows the program leaves out, if any.
        has_rest: Whether some observations belong to no row. The sandwich takes their curvature.
        designs: How the rows were drawn: one for each independent sample, in the rows' order.
        further_prior: For priors on functions of several sites, as in ``Objective``.
    """

    call: Call
    data: Data
    names: list[str]
    rows: int
    padding: int = 0
    is_weighted: bool = False
    designs: tuple[SurveyDesign, ...] = ()
    kernel: Kernel | None = None
    search: Search = field(default_factory=Search)
    priors: Priors = None
    traced: "Program | None" = None
    places: np.ndarray | None = None
    is_masked: np.ndarray | None = None
    has_rest: bool = False
    further_prior: Callable[[jax.Array], jax.Array] | None = None

    @classmethod
    def of(
        cls, program: Callable[..., Any], args: Sequence[Any], basis: np.ndarray, **fields: Any
    ) -> "Problem":
        call, arrays = Call.of(program, args, {})
        return cls(call, Data(arrays, np.zeros(len(basis)), basis), **fields)

    @functools.cached_property
    def program(self) -> "Program":
        shapes = tuple((array.shape, array.dtype) for array in self.data.arrays)
        program = self.traced or _traced(self.call, shapes)
        return program if self.priors is None else program.with_priors(self.priors, self.names)

    @property
    def size(self) -> int:
        """The number of rows that count."""
        counts = (
            np.ones(self.rows) if self.data.counts is None else self.data.counts[self._real_rows]
        )
        return int(np.sum(counts if self.is_masked is None else counts * ~self.is_masked))

    def objective(self, *, prior: bool = False, jacobian: bool = False) -> Objective:
        kernel = self.kernel if kernels_allowed() else None
        program = self.program if prior or kernel is None else None
        return Objective(self.call, program, kernel, prior, jacobian, self.further_prior)

    def covariance_of_total(self, values: np.ndarray) -> np.ndarray:
        """Of the sum of the rows' weighted ``values``, which are given as (quantity, row)."""
        designs = self.designs or (SurveyDesign.of_rows(self.rows),)
        ends = np.cumsum([len(design.clusters) for design in designs])
        parts = np.split(values[:, self._real_rows], ends[:-1], axis=1)
        return np.sum(list(map(SurveyDesign.covariance_of_total, designs, parts)), axis=0)

    def resampled_counts(self, generator: np.random.Generator, resamples: int) -> np.ndarray:
        """As (resample, row): of clusters within strata, or else of the rows that count now."""
        if self.designs:
            return np.hstack([each.resampled_counts(generator, resamples) for each in self.designs])
        own = np.ones(self.rows) if self.data.counts is None else self.data.counts[self._real_rows]
        return 1.0 * generator.multinomial(int(own.sum()), own / own.sum(), resamples)

    def folds(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """Each row's fold, with clusters kept whole."""
        designs = self.designs or (SurveyDesign.of_rows(self.rows),)
        return np.concatenate([design.folds(generator, count) for design in designs])

    def counted(self, counts: np.ndarray) -> Data:
        """The data with these counts of the real rows, along the last axis."""
        padded = np.zeros((*counts.shape[:-1], self.rows + self.padding), counts.dtype)
        padded[..., self._real_rows] = counts
        return self.data._replace(counts=padded)

    @property
    def _real_rows(self) -> slice | np.ndarray:
        return slice(self.rows) if self.places is None else self.places

    def with_data(self, **changes: Any) -> "Problem":
        return dataclasses.replace(self, data=self.data._replace(**changes))


def check_prior_options(prior: object, priors: object) -> None:
    check_flag("prior", prior)
    if priors is not None and not prior:
        raise InputError("priors= has no effect on maximum likelihood. Give prior=True as well.")


@functools.lru_cache(256)
def _traced(call: Call, shapes: tuple[Any, ...]) -> "Program":
    from electmodels.engine._program import Program  # NumPyro is slow to import

    arrays: list[Any] = [jax.ShapeDtypeStruct(*shape) for shape in shapes]
    return Program.of(call, arrays)
