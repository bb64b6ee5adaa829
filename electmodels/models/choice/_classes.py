"""Latent classes: each person is of one of a few kinds, and each kind has a logit of its own."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._late import dist, numpyro
from electmodels._types import Array
from electmodels.data._choice_sets import ChoiceSets
from electmodels.fitting._compiling import tuned_jit
from electmodels.models.choice._arrays import Inputs, Voters
from electmodels.models.choice._program import draw_coefficients, draw_panel_votes, logits_of
from electmodels.models.choice._terms import Terms
from electmodels.models.choice._variant import Rows, Variant


def latent_classes(
    inputs: Inputs, prior: str, count: int | None = None, observed: bool = True
) -> jax.Array:
    voters, votes, _ = inputs.by_voter(count)
    membership, logits = _by_class(draw_coefficients(inputs, prior), voters)
    people = inputs.people
    with numpyro.plate("person", len(people.votes), dim=-2), people.weighted():
        kind = numpyro.sample("class", dist.Categorical(logits=membership[people.votes[:, :1]]))
        return draw_panel_votes(logits[kind, people.votes], votes if observed else None, people)


def _by_class(coefficients: Array, voters: Voters) -> tuple[jax.Array, jax.Array]:
    """The log odds of each class, as (voter, class), and of each party, as (class, voter, party).

    The traits are the membership formula's columns.
    """
    own, gamma = _split(coefficients, voters)
    return jnp.dot(voters.traits, gamma.T), jax.vmap(logits_of, (0, None))(jnp.asarray(own), voters)


def _split(coefficients: Array, voters: Voters) -> tuple[Array, Array]:
    """As (class, term, party), and the membership's as (class, term), with the first class's 0."""
    terms, traits = voters.voter.shape[1] + voters.party.shape[2], voters.traits.shape[1]
    count = (len(coefficients) + traits) // (terms + traits)
    xp = np if isinstance(coefficients, np.ndarray) else jnp
    gamma = xp.pad(coefficients[count * terms :, 0].reshape(-1, traits), [(1, 0), (0, 0)])
    return coefficients[: count * terms].reshape(count, terms, -1), gamma


@tuned_jit
def class_chances(coefficients: Array, inputs: Inputs) -> jax.Array:
    """Given each person's traits and votes, as (person, class)."""
    (voters, votes, _), people = inputs.by_voter(None), inputs.people
    membership, logits = _by_class(coefficients, voters)
    logs = jax.nn.log_softmax(logits)[:, jnp.arange(len(votes)), votes][:, people.votes]
    return jax.nn.softmax(membership[people.votes[:, 0]] + jnp.sum(logs, 2, where=people.is_real).T)


def class_shares(coefficients: np.ndarray, voters: Voters, weights: np.ndarray) -> np.ndarray:
    logits = voters.traits @ _split(coefficients, voters)[1].T
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return weights @ (odds / odds.sum(axis=1, keepdims=True)) / weights.sum()


@dataclass(frozen=True)
class Classes(Variant):
    """``count`` classes, which are sought from ``tries`` random starts."""

    count: int
    tries: int = 12
    seed: int = 0

    model: ClassVar = "Vote choice, latent classes"
    by_person: ClassVar = True
    em_steps: ClassVar = 6
    program: ClassVar = staticmethod(latent_classes)

    @staticmethod
    def chances(coefficients: Array, voters: Voters) -> jax.Array:
        membership, logits = _by_class(jnp.asarray(coefficients), voters)
        return jnp.einsum("ic,cij->ij", jax.nn.softmax(membership), jax.nn.softmax(logits))

    @property
    def copies(self) -> int:
        return self.count

    @property
    def labels(self) -> list[str]:
        return [f"class {number + 1}" for number in range(self.count)]

    def rows(self, terms: Terms, choices: ChoiceSets) -> Rows:
        names, kinds, groups, roles = super().rows(terms, choices)
        names = tuple(f"{label}:{name}" for label in self.labels for name in names)
        added = {
            f"membership:{name}[{label}]": "effect" if column else "intercept"
            for label in self.labels[1:]
            for column, name in enumerate(terms.designs["membership"].columns)
        }
        return Rows(names, *(each * self.count for each in (kinds, groups, roles))).with_own(added)

    def units(self, terms: Terms, choices: ChoiceSets, scales: np.ndarray) -> np.ndarray:
        traits = self.traits(terms, choices)
        spreads = np.where(np.ptp(traits, axis=0) > 0, traits.std(axis=0), 1)
        own = np.diag(1 / spreads)
        own[0, 1:] = -(traits.mean(axis=0) / spreads)[1:]
        return np.kron(np.eye(self.count - 1), own)

    def traits(self, terms: Terms, choices: ChoiceSets) -> np.ndarray:
        return terms.voter_matrix("membership", choices)

    def starts(self, plain: np.ndarray, terms: Terms, choices: ChoiceSets) -> np.ndarray:
        """The search scatters them."""
        traits = len(terms.designs["membership"].columns) * (self.count - 1)
        alike = np.pad(np.tile(plain, (self.count, 1)), [(0, traits), (0, 0)])
        return np.repeat(alike[None], self.tries, axis=0)

    def ordered(
        self, coefficients: np.ndarray, voters: Voters, like: np.ndarray | None
    ) -> np.ndarray:
        """The largest class first, or each in the place of the one that it most resembles."""
        from scipy.optimize import linear_sum_assignment

        spreads = np.r_[voters.voter.std(axis=0), voters.party.std(axis=(0, 1))]
        spreads, found = np.where(spreads > 0, spreads, 1)[:, None], []
        for each in coefficients.reshape(-1, *coefficients.shape[-2:]):
            own, gamma = _split(each, voters)
            if like is None:
                order = np.argsort(-class_shares(each, voters, np.ones(len(voters.voter))))
            else:
                gaps = (_split(like, voters)[0][:, None] - own) * spreads
                order = linear_sum_assignment((gaps**2).sum(axis=(2, 3)))[1]
            gamma = (gamma[order[1:]] - gamma[order[0]]).reshape(-1, 1)
            found.append(np.vstack([*own[order], gamma.repeat(own.shape[2], axis=1)]))
        return np.reshape(found, coefficients.shape)

    def notes(self) -> list[str]:
        return [
            "Class 1 is the largest. Membership terms are log odds of a class against it. Classes "
            "are a way to describe differences between voters, and need not be real groups."
        ]
