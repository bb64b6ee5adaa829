"""From a user's program to a checked problem."""

import dataclasses
import hashlib
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._errors import ElectmodelsError, InputError, listing
from electmodels._types import Array, Priors, Tree
from electmodels.engine._arguments import Call, widened
from electmodels.engine._problem import Data, Problem, Search
from electmodels.engine._program import Program
from electmodels.fitting._compiling import static

_MOST_PARAMETERS = 5000
_NO_EVIDENCE = 1e-14  # in log-likelihood: what rounding leaves of a sum over discrete values
_MAX_CONSTRAINED_MOVE = 2.0  # a longer step in a logarithm or a logit could land where it is flat


def read_program(
    function: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]
) -> Problem:
    if not callable(function):
        raise InputError(
            f"program must be a NumPyro model function, not {type(function).__name__}."
        )
    program, arrays, rows = _first_that_traces(function, (tuple(args), dict(kwargs)))
    origin, is_finite, is_masked = jax.device_get(_start(program, arrays))
    if broken := [name for name, finite in is_finite.items() if not finite]:
        raise InputError(
            f"The log density of {listing(broken)} is not finite where the search starts. Look "
            "for missing values, and for observations that the distribution rules out."
        )
    problem = Problem(
        program.call,
        Data(arrays, origin, np.eye(program.size)),
        program.names,
        rows,
        traced=program,
        is_masked=is_masked,
    )
    return with_priors(problem, None)


def with_priors(problem: Problem, priors: Priors) -> Problem:
    """An entry that a prior constrains starts in the middle of its new range."""
    before, problem = problem.program.is_real, dataclasses.replace(problem, priors=priors)
    is_real = problem.program.is_real
    search = Search(np.where(is_real, np.inf, _MAX_CONSTRAINED_MOVE), tolerance=1e-12)
    data = problem.data._replace(origin=problem.data.origin * (is_real == before))
    return dataclasses.replace(problem, data=data, search=search)


def _first_that_traces(function: Any, given: Tree) -> tuple[Program, list[Array], int]:
    """A program that needs its data's values, as np.unique does, is compiled for those."""
    errors: list[Exception] = []
    for tables, traced in itertools.product((True, False), (True, False)):
        try:
            args, kwargs = widened(given, tables)
            return _traced(function, args, kwargs, traced)
        except Exception as error:  # whatever the user's code raises
            errors.append(error)
    if isinstance(errors[1], ElectmodelsError):
        raise errors[1]
    reason = str(errors[1]).partition("\n")[0]
    if isinstance(errors[1], jax.errors.JAXTypeError):
        reason = "it applied NumPy, pandas or a Python condition to a parameter. Use jax.numpy."
    raise InputError(f"The program failed with {type(errors[1]).__name__}: {reason}") from errors[1]


def _traced(
    function: Any, args: Any, kwargs: Any, traced: bool
) -> tuple[Program, list[Array], int]:
    call, arrays = Call.of(function, args, kwargs, traced=traced)
    program = Program.of(call, arrays)
    if not program.sites:
        raise InputError("The program has no continuous latent site, so there is nothing to fit.")
    if program.size > _MOST_PARAMETERS:
        largest = max(program.sites, key=lambda site: math.prod(site.shape)).name
        raise InputError(
            f"The program has {program.size:,} parameters, most of them in {largest!r}, and the "
            f"limit is {_MOST_PARAMETERS:,}."
        )
    program.check_summable(arrays)
    free = np.zeros(program.size)
    graph, (likelihood, _) = jax.make_jaxpr(
        lambda *inputs: (program.likelihood(*inputs), program.log_prior(*inputs)), return_shape=True
    )(free, arrays)
    # The function may read variables outside it, which can change between two models.
    digest = hashlib.sha256(str(graph).encode())
    for constant in graph.consts:
        digest.update(np.asarray(constant).tobytes())
    return (
        dataclasses.replace(program, fingerprint=digest.hexdigest()),
        arrays,
        len(likelihood.rows),
    )


@static("program")
def _start(
    program: Program, arrays: list[Array]
) -> tuple[jax.Array, dict[str, jax.Array], jax.Array]:
    """The first free vector, whether each site's density is finite there, and the masked rows."""
    origin = program.start(arrays)
    combinations = np.arange(math.prod(site.levels for site in program.discrete))
    logs = jax.vmap(lambda number: program.site_logs(origin, arrays, number)[0])(combinations)
    is_finite = {name: jnp.isfinite(values.max(axis=0)).all() for name, values in logs.items()}
    # A density of one can be chance at one point, but not at a second, arbitrary one as well.
    points = jnp.stack([origin, origin + np.sin(1 + np.arange(program.size))])
    rows = jax.vmap(lambda at: program.likelihood(at, arrays).rows)(points)
    return origin, is_finite, (jnp.abs(rows) < _NO_EVIDENCE).all(axis=0)
