"""The tuned likelihood as the engine's kernel. It scores only the answers that were given."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp

from electmodels._types import Array
from electmodels.engine._problem import Expansion
from electmodels.models.turnout._arrays import Layout, Observed
from electmodels.models.turnout._likelihood import (
    area_log_density,
    cell_log_densities,
    position_of,
    respondent_logs,
    sample_log_likelihood,
    shared_log_densities,
)


class Counted(NamedTuple):
    """The data, and how often each row counts. Known turnout is matched to all the rows."""

    data: Observed
    counts: Array | None


@dataclass(frozen=True)
class SummedOut:
    """A ``Kernel``. The true answers are summed out, so it has no EM steps."""

    layout: Layout

    def prepared(self, inputs: Observed, counts: Array | None) -> Counted:
        return Counted(inputs, counts)

    def rows(self, values: jax.Array, prepared: Counted) -> jax.Array:
        return self._rows(position_of(self.layout, prepared.data, values), prepared)

    def _rows(self, position: jax.Array, prepared: Counted) -> jax.Array:
        (data, counts), logs = prepared, []
        for sample, odds in data.samples:
            cell_logs = cell_log_densities(sample, position)
            own = respondent_logs(self.layout, sample, position, cell_logs, odds)
            logs.append(sample.weight * (own + shared_log_densities(sample, cell_logs)))
        return jnp.concatenate(logs) * (1.0 if counts is None else counts)

    def value_and_grad(self, values: jax.Array, prepared: Counted) -> tuple[jax.Array, jax.Array]:
        return jax.value_and_grad(
            lambda at: self._loss(position_of(self.layout, prepared.data, at), prepared)
        )(values)

    def derivatives(self, values: jax.Array, prepared: Counted) -> Expansion:
        position = position_of(self.layout, prepared.data, values)
        slopes = jax.jacfwd(position_of, 2)(self.layout, prepared.data, values)
        # A column at a time: all at once would hold parameters times completions in memory.
        first = jax.value_and_grad(lambda at: self._loss(at, prepared))
        (loss, gradient), along = jax.linearize(first, position)
        hessian = jax.lax.map(lambda axis: along(axis)[1], jnp.eye(len(position)))
        return loss, gradient @ slopes, slopes.T @ hessian @ slopes

    def _loss(self, position: jax.Array, prepared: Counted) -> jax.Array:
        layout, data = self.layout, prepared.data
        if prepared.counts is None:
            rows = sum(sample_log_likelihood(layout, s, position, odds) for s, odds in data.samples)
        else:
            rows = jnp.sum(self._rows(position, prepared))
        return -rows - area_log_density(layout, data, position)
