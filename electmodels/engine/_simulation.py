"""New data from a program, at given parameters or at a draw from its prior."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from electmodels._errors import InputError, listing
from electmodels._late import dist, numpyro
from electmodels._types import Array
from electmodels.data._parameters import parameter_values
from electmodels.engine._problem import Problem
from electmodels.fitting._compiling import static

if TYPE_CHECKING:
    from electmodels.engine._program import Program


def site_values(problem: Problem, params: Any) -> dict[str, np.ndarray]:
    """From a value for each name, or an array for each site."""
    program, given = problem.program, params
    spans = list(program.spans(free=False))
    if isinstance(params, dict | pd.Series):
        given = dict(params.items())
        for site, span in spans:
            if site.shape and site.name in given:
                entries = np.ravel(given.pop(site.name))
                if len(entries) != span.stop - span.start:
                    raise InputError(f"In params, {site.name!r} must have the shape {site.shape}.")
                given |= dict(zip(problem.names[span], entries, strict=True))
    values = parameter_values(given, problem.names)
    return {site.name: values[span].reshape(site.shape) for site, span in spans}


@static("program")
def simulated(
    program: "Program", arrays: list[Array], key: jax.Array, sites: Mapping[str, Array]
) -> dict[str, jax.Array]:
    """Every site's value in one run, with the observed ones drawn afresh."""

    def forget(site: dict[str, Any]) -> Array | None:
        if site["type"] != "sample" or not site["is_observed"]:
            return sites.get(site["name"])
        base = site["fn"]
        while hasattr(base, "base_dist"):
            base = base.base_dist
        if isinstance(base, dist.Unit):
            raise InputError(f"{listing([site['name']])} is a factor, from which nothing is drawn.")
        # Without a plate, it is the observations that give the site its length.
        own, seen = site["fn"].shape(), np.shape(site["value"])
        shape = np.broadcast_shapes(own, seen)[
            : len(np.broadcast_shapes(own, seen)) - site["fn"].event_dim
        ]
        place = [name for name, _ in program.observed].index(site["name"])
        return site["fn"].expand(shape).sample(jax.random.fold_in(key, place + 1))

    run = numpyro.handlers.substitute(
        numpyro.handlers.seed(program.call, jax.random.fold_in(key, 0)), substitute_fn=forget
    )
    trace = numpyro.handlers.trace(run).get_trace(arrays)
    kinds = ("sample", "param", "deterministic")
    return OrderedDict(
        (name, site["value"]) for name, site in trace.items() if site["type"] in kinds
    )
