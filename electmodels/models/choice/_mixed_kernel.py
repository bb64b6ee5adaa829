"""The mixed logit's likelihood with its derivatives, for a few people and nodes at a time.

Utilities are measured from the chosen party's, so only its rivals need an exponential. The
derivative of a utility in any parameter is a column of the data times a function of the node.
"""

import functools
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._types import Array
from electmodels.engine._problem import Expansion
from electmodels.fitting._elementary import log
from electmodels.fitting._integration import Rule
from electmodels.models.choice._arrays import Inputs, Voters

_RIVALS_AT_ONCE = 512
_LARGEST_UTILITY = 600.0


class Tastes(NamedTuple):
    """How the random coefficients are made.

    Attributes:
        loadings: The coefficients that each one adds to.
        places: Each parameter's place in the ``factor``.
    """

    loadings: Annotated[Array, "random term party"]
    places: Annotated[Array, "parameter random normal"]
    is_lognormal: Annotated[Array, "random"]
    rule: Rule

    def factor(self, coefficients: Array) -> Array:
        """The log means in a first column, and then the Cholesky factor of the covariance."""
        own = coefficients[..., -len(self.places) :, 0]
        return (own[..., None, None] * self.places).sum(axis=-3)

    def columns(self, voters: Voters) -> jax.Array:
        """What each random coefficient multiplies, as (voter, party, random)."""
        return jnp.einsum("dtj,njt->njd", self.loadings, voters.terms())

    def deviations(self, coefficients: Array, normals: jax.Array) -> jax.Array:
        return self.at(self.factor(coefficients), normals)

    def at(self, factor: Array, normals: jax.Array) -> jax.Array:
        """The random coefficients less any fixed mean, with both arrays as (..., random, node)."""
        linear = factor[:, :1] + sum(
            factor[:, d + 1, None] * normals[..., d : d + 1, :] for d in range(len(factor))
        )
        is_lognormal = self.is_lognormal[:, None]
        return jnp.where(is_lognormal, jnp.exp(jnp.where(is_lognormal, linear, 0)), linear)


class _People(NamedTuple):
    """By block and person, and then as (occasion, rival, ...) less the chosen party's values."""

    fixed: jax.Array
    random: jax.Array
    absent: jax.Array  # minus infinity where there is no such rival, and otherwise zero
    rank: jax.Array
    weights: jax.Array


class _Prepared(NamedTuple):
    inputs: Inputs
    people: _People


@dataclass(frozen=True)
class MixedKernel:
    """The engine's ``Kernel``. It works in the fixed terms' position and the added parameters."""

    is_direct: bool
    has_lognormal: bool

    def prepared(self, inputs: Inputs, counts: Array | None) -> _Prepared:
        (voters, votes, _), people = inputs.by_voter(None), inputs.people
        standard = inputs.by_voter(None, standardised=True)[0].terms()
        fixed = jnp.einsum("njt,tjk->njk", standard, inputs.entries)
        chosen, parties = votes[people.votes][..., None], voters.available.shape[1]
        rivals = people.votes[..., None], (chosen + jnp.arange(1, parties)) % parties
        gaps = [
            values[rivals] - values[rivals[0], chosen]
            for values in (fixed, inputs.structure.columns(voters))
        ]
        absent = jnp.where(voters.available[rivals] & people.is_real[..., None], 0.0, -jnp.inf)
        weights = people.weights * (1.0 if counts is None else counts)
        size = max(_RIVALS_AT_ONCE // absent[0].size, 1)

        def blocked(values: jax.Array) -> jax.Array:
            padding = [(0, -len(values) % size)] + [(0, 0)] * (values.ndim - 1)
            return jnp.pad(values, padding).reshape(-1, size, *values.shape[1:])

        return _Prepared(inputs, _People(*map(blocked, (*gaps, absent, people.rank, weights))))

    def rows(self, values: jax.Array, prepared: _Prepared) -> jax.Array:
        rows = _rows(self, self._parameters(values, prepared.inputs), prepared)
        return rows[: len(prepared.inputs.people.votes)]

    def value_and_grad(self, values: jax.Array, prepared: _Prepared) -> tuple[jax.Array, jax.Array]:
        return jax.value_and_grad(lambda at: -self.rows(at, prepared).sum())(values)

    def derivatives(self, values: jax.Array, prepared: _Prepared) -> Expansion:
        parameters, pull = jax.vjp(lambda at: self._parameters(at, prepared.inputs), values)

        def add(totals: Expansion, people: _People) -> tuple[Expansion, None]:
            block = _Block(parameters, people, prepared.inputs.structure, self.has_lognormal)
            return jax.tree.map(jnp.add, totals, block.expansion()), None

        zeros = jnp.zeros(()), 0 * parameters, jnp.zeros((len(parameters),) * 2)
        value, gradient, hessian = jax.lax.scan(add, zeros, prepared.people)[0]
        return value, pull(gradient)[0], jax.vmap(pull)(jax.vmap(pull)(hessian)[0].T)[0]

    def _parameters(self, values: jax.Array, inputs: Inputs) -> jax.Array:
        flat = values if self.is_direct else inputs.layout.position_at(values)
        terms, parties, _ = inputs.entries.shape
        # A generic term's position is its first entry, and its other entries are zero.
        fixed = flat[: terms * parties] @ inputs.entries.reshape(terms * parties, -1)
        return jnp.concatenate([fixed, (inputs.transform @ flat)[terms * parties :: parties]])


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _rows(kernel: MixedKernel, parameters: jax.Array, prepared: _Prepared) -> jax.Array:
    return _rows_and_scores(kernel, parameters, prepared)[0]


@_rows.defjvp
def _with_scores(
    kernel: MixedKernel, primals: tuple, tangents: tuple
) -> tuple[jax.Array, jax.Array]:
    rows, scores = _rows_and_scores(kernel, *primals)
    return rows, scores @ tangents[0]


def _rows_and_scores(
    kernel: MixedKernel, parameters: jax.Array, prepared: _Prepared
) -> tuple[jax.Array, jax.Array]:
    def of_block(people: _People) -> tuple[jax.Array, jax.Array]:
        block = _Block(parameters, people, prepared.inputs.structure, kernel.has_lognormal)
        logliks, scores = block.logliks_and_scores()
        return people.weights * logliks, people.weights[:, None] * scores

    rows, scores = jax.lax.map(of_block, prepared.people)
    return rows.ravel(), scores.reshape(rows.size, -1)


class _Block:
    """Some people at some parameters. Nodes lie along the last axis."""

    def __init__(
        self, parameters: jax.Array, people: _People, tastes: Tastes, has_lognormal: bool
    ) -> None:
        self.people, self.tastes, self.has_lognormal = people, tastes, has_lognormal
        count = people.fixed.shape[-1]
        self.utilities = people.fixed @ parameters[:count] + people.absent
        self.factor = tastes.factor(parameters[:, None])
        self.random_of, self.normal_of = (tastes.places.any(a).argmax(axis=1) for a in (2, 1))
        self.columns = jnp.concatenate([people.fixed, people.random[..., self.random_of]], axis=-1)
        self.multiplier_of = np.r_[np.zeros(count, int), 1 + np.arange(len(tastes.places))]

    def at(self, chunk: jax.Array) -> tuple[jax.Array, ...]:
        """Log joint chances, rivals' chances, the columns' multipliers, and their Normals."""
        rule, random = self.tastes.rule, self.people.random
        normals = rule.nodes[chunk, self.people.rank % rule.nodes.shape[1]]
        own = self.tastes.at(self.factor, normals)
        utilities = self.utilities[..., None] + sum(
            random[..., d, None] * own[:, None, None, d] for d in range(own.shape[1])
        )
        odds = jnp.exp(jnp.minimum(utilities, _LARGEST_UTILITY))
        total = 1 + sum(odds[:, :, rival] for rival in range(odds.shape[2]))
        ones = jnp.ones_like(normals[:, :1])
        multipliers = normals = jnp.concatenate([ones, normals], axis=1)[:, self.normal_of]
        if self.has_lognormal:
            multipliers *= jnp.where(self.tastes.is_lognormal[:, None], own, 1)[:, self.random_of]
        multipliers = jnp.concatenate([ones, multipliers], axis=1)
        joint = rule.log_weights[chunk] - log(total).sum(axis=1)
        return joint, odds / jnp.expand_dims(total, 2), multipliers, normals

    def logliks_and_scores(self) -> tuple[jax.Array, jax.Array]:
        def add(chunk: jax.Array, sums: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            joint, chances, multipliers, _ = self.at(chunk)
            logliks = jnp.logaddexp(sums[0], jax.nn.logsumexp(joint, axis=1))
            weighted = multipliers * jnp.exp(joint - logliks[:, None])[:, None]
            earlier = sums[1] * jnp.exp(sums[0] - logliks)[:, None, None, None]
            return logliks, earlier + jnp.einsum("btjm,bem->btje", chances, weighted)

        none = jnp.zeros((*self.utilities.shape, 1 + len(self.random_of)))
        first = jnp.full(len(none), -jnp.inf), none
        logliks, means = jax.lax.fori_loop(0, self.tastes.rule.chunks, add, first)
        return logliks, -jnp.sum(self.columns * means[..., self.multiplier_of], axis=(1, 2))

    def expansion(self) -> Expansion:
        logliks, scores = self.logliks_and_scores()
        weights, columns, kinds = self.people.weights, self.columns, self.multiplier_of
        size, added = len(kinds), len(self.random_of)

        def add(chunk: jax.Array, sums: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            joint, chances, multipliers, normals = self.at(chunk)
            root = jnp.exp((joint - logliks[:, None]) / 2) * jnp.sqrt(weights)[:, None]
            scaled = multipliers * root[:, None]
            means = jnp.moveaxis(scaled[:, kinds], 1, 0)[:, :, None] * sum(
                jnp.moveaxis(columns[:, :, rival], 2, 0)[..., None] * chances[:, :, rival]
                for rival in range(chances.shape[2])
            )
            flat, totals = means.reshape(size, -1), means.sum(axis=2).reshape(size, -1)
            products = flat @ flat.T + totals @ totals.T
            if self.has_lognormal:  # its coefficient is not linear in its parameters
                slopes = jnp.moveaxis(normals * root[:, None], 1, 0).reshape(added, -1)
                bends = self.tastes.is_lognormal[self.random_of]
                bends &= self.random_of[:, None] == self.random_of
                products = products.at[-added:, -added:].add(-(totals[-added:] @ slopes.T) * bends)
            pairs = (scaled[:, :, None] * scaled[:, None]).reshape(len(scaled), -1, root.shape[1])
            return sums[0] + products, sums[1] + jnp.einsum("btjm,bem->btje", chances, pairs)

        none = jnp.zeros((size, size)), jnp.zeros((*self.utilities.shape, (1 + added) ** 2))
        products, squares = jax.lax.fori_loop(0, self.tastes.rule.chunks, add, none)
        squares = squares.reshape(-1, 1 + added, 1 + added)[:, kinds][:, :, kinds]
        flat = columns.reshape(-1, size)
        hessian = jnp.sum(flat[:, :, None] * flat[:, None] * squares, axis=0) - products
        return -weights @ logliks, -weights @ scores, hessian + (scores.T * weights) @ scores
