"""The mixed logit: some coefficients differ from person to person, and are integrated out."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from electmodels._errors import (
    BoundaryWarning,
    ElectmodelsWarning,
    InputError,
    check_count,
    check_flag,
    check_option,
    listing,
)
from electmodels._late import dist, numpyro
from electmodels._types import Array
from electmodels.data._choice_sets import ChoiceSets
from electmodels.data._columns import as_names
from electmodels.fitting._integration import CHUNK, normal_rule
from electmodels.models.choice._arrays import Inputs, Voters
from electmodels.models.choice._mixed_kernel import MixedKernel, Tastes
from electmodels.models.choice._program import draw_coefficients, draw_panel_votes, logits_of
from electmodels.models.choice._terms import Terms
from electmodels.models.choice._variant import Rows, Variant

SIGNS = {"normal": 0, "lognormal": 1, "negative_lognormal": -1}
_LOG_MEAN_UNIT, _LOG_SD_UNIT = 4.0, 0.4  # in a position, which make their priors' scales 10 and 1


def mixed_logit(
    inputs: Inputs, prior: str, count: int | None = None, observed: bool = True
) -> jax.Array:
    """A person's standard Normal vector is one of the nodes of a rule of integration."""
    coefficients = draw_coefficients(inputs, prior)
    (voters, votes, _), people, tastes = inputs.by_voter(count), inputs.people, inputs.structure
    logits, columns = logits_of(coefficients, voters), tastes.columns(voters)
    with numpyro.plate("person", len(people.votes), dim=-2), people.weighted():
        node = numpyro.sample("node", dist.Categorical(logits=tastes.rule.log_weights.ravel()))
        own = tastes.deviations(coefficients, tastes.rule.at(people.rank, node[:, 0]).T)
        logits = logits[people.votes] + jnp.einsum("ntjd,dn->ntj", columns[people.votes], own)
        return draw_panel_votes(logits, votes if observed else None, people)


@dataclass(frozen=True)
class Mixed(Variant):
    """Random coefficients, in the model's order of terms.

    Attributes:
        random: For each one's name, its term, its party or None for all, and its sign in ``SIGNS``.
        draws: The nodes of the rule of integration, and ``is_given`` whether the user set them.
        share: How many of them are in use: fewer to begin a search, and twice as many to check it.
    """

    random: dict[str, tuple[str, object, int]]
    correlated: bool
    draws: int
    is_given: bool
    share: float = 1.0

    model: ClassVar = "Vote choice, mixed logit"
    by_person: ClassVar = True
    is_costly: ClassVar = True
    program: ClassVar = staticmethod(mixed_logit)

    @classmethod
    def read(
        cls,
        random: str | Sequence[str] | Mapping[str, str],
        correlated: bool,
        draws: int | None,
        terms: Terms,
        parties: pd.Index,
        reference: object,
    ) -> "Mixed":
        check_flag("correlated", correlated)
        # Only differences matter, so a voter term cannot vary freely for every party.
        if reference is None and (correlated or len(parties) == 2):
            reference = parties[0]
        known: dict[str, list[tuple[str, object]]] = {}
        for name, kind, group in zip(terms.names, terms.kinds, terms.groups, strict=True):
            each = [(name, party) for party in parties if kind != "generic"]
            known |= {f"{name}[{party}]": [(name, party)] for _, party in each}
            whole = [own for own in each if own[1] != reference] if kind == "voter" else None
            for key in dict.fromkeys([name, group]):
                known[key] = known.get(key, []) + (whole or [(name, None)])
        if isinstance(random, str) and random not in known:
            random = [name.strip() for name in random.split("+")]
        asked = random if isinstance(random, Mapping) else dict.fromkeys(as_names(random), "normal")
        found = {}
        for key, distribution in asked.items():
            check_option("term of the model in random=", key, known)
            check_option("distribution", distribution, SIGNS)
            for name, party in known[key]:
                if SIGNS[distribution] and not terms.of_kind("generic")[terms.names.index(name)]:
                    raise InputError(f"Only a generic term can be log-normal, and {key!r} is not.")
                label = name if party is None else f"{name}[{party}]"
                found[label] = name, party, SIGNS[distribution]
        if not found:
            raise InputError("random must name at least one term.")
        found = dict(sorted(found.items(), key=lambda item: terms.names.index(item[1][0])))
        count = (2 * CHUNK if len(found) == 1 else 8 * CHUNK) if draws is None else draws
        check_count("draws", count)
        return cls(found, bool(correlated), -(-int(count) // CHUNK) * CHUNK, draws is not None)

    @staticmethod
    def chances(coefficients: Array, voters: Voters) -> jax.Array:
        tastes, coefficients = voters.structure, jnp.asarray(coefficients)
        logits, columns = logits_of(coefficients, voters).T, tastes.columns(voters).T
        nodes = tastes.rule.at(0, jnp.arange(tastes.rule.log_weights.size // 2))
        own = tastes.deviations(coefficients, nodes.T).T

        @jax.checkpoint
        def add(total: jax.Array, node: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
            moved = logits + sum(map(jnp.multiply, node[0], columns))
            return total + jnp.exp(node[1]) * jax.nn.softmax(moved, axis=0), None

        weights = tastes.rule.log_weights.ravel()[: len(own)]
        return jax.lax.scan(add, jnp.zeros_like(logits), (own, weights))[0].T

    def rows(self, terms: Terms, choices: ChoiceSets) -> Rows:
        rows = super().rows(terms, choices)
        logs = [term for term, _, sign in self.random.values() if sign]
        roles = ("held" if name in logs else role for name, role in zip(*rows[::3], strict=True))
        return rows._replace(roles=tuple(roles)).with_own(dict.fromkeys(self._places, "intercept"))

    def units(self, terms: Terms, choices: ChoiceSets, scales: np.ndarray) -> np.ndarray:
        own = [
            _LOG_SD_UNIT if sign else 1 / scales[terms.names.index(term)]
            for term, _, sign in self.random.values()
        ]
        return np.diag([own[d] if draw else _LOG_MEAN_UNIT for d, draw in self._places.values()])

    def structure(self, terms: Terms, choices: ChoiceSets) -> Tastes:
        parties, size = choices.alternatives, len(self.random)
        loadings = np.zeros((size, len(terms.names), len(parties)))
        for own, (term, party, sign) in zip(loadings, self.random.values(), strict=True):
            own[terms.names.index(term)] = (sign or 1) * (party is None or parties == party)
        places = np.zeros((len(self._places), size, size + 1))
        for own, place in zip(places, self._places.values(), strict=True):
            own[place] = 1
        # Room for twice the nodes lets the check of them share the fit's compiled code.
        rule = normal_rule(size, int(self.share * self.draws), 2 * self.draws)
        return Tastes(loadings, places, self._signs != 0, rule)

    def kernel(self, is_direct: bool) -> MixedKernel:
        return MixedKernel(is_direct, bool(self._signs.any()))

    def with_nodes(self, count: int) -> "Mixed":
        return dataclasses.replace(self, share=count / self.draws)

    def starts(self, plain: np.ndarray, terms: Terms, choices: ChoiceSets) -> np.ndarray:
        """A spread starts at half a unit of utility: zero would be a saddle."""
        voters = Voters(
            *terms.covariates(choices), choices.available, self.traits(terms, choices), None
        )
        columns = np.einsum("dtj,njt->njd", self.structure(terms, choices).loadings, voters.terms())
        spreads = np.sqrt(columns.var(axis=1, where=choices.available[..., None]).mean(axis=0))
        spreads, start, added = np.where(spreads > 0, spreads, 1), plain.copy(), []
        for d, draw in self._places.values():
            term, _, sign = list(self.random.values())[d]
            if draw:
                added.append((draw == d + 1) * (0.5 if sign else 0.5 / spreads[d]))
            else:
                added.append(
                    np.log(max(sign * plain[terms.names.index(term), 0], 0.05 / spreads[d]))
                )
                start[terms.names.index(term)] = 0
        return np.vstack([start, np.c_[added].repeat(plain.shape[1], axis=1)])[None]

    def canonical(self, coefficients: np.ndarray) -> np.ndarray:
        places = list(self._places.values())
        leads = [places.index((draw - 1, draw)) if draw else 0 for _, draw in places]
        terms, own = np.split(coefficients, [coefficients.shape[-2] - len(places)], axis=-2)
        is_flipped = (own[..., leads, :] < 0) & np.c_[[draw > 0 for _, draw in places]]
        return np.concatenate([terms, np.where(is_flipped, -own, own)], axis=-2)

    def typical(self, coefficients: np.ndarray, voters: Voters) -> np.ndarray:
        """A log-normal term shows its mean."""
        factor = voters.structure.factor(coefficients)
        logs = factor[:, 0] + np.sum(factor[:, 1:] ** 2, axis=1) / 2
        means = np.exp(np.where(self._signs, logs, -np.inf))
        return super().typical(coefficients, voters) + np.tensordot(
            means, voters.structure.loadings, 1
        )

    def spreads(
        self, coefficients: np.ndarray, terms: Terms, choices: ChoiceSets
    ) -> dict[tuple[str, str], np.ndarray]:
        """What the coefficients say of people's tastes, by name and measure."""
        from scipy.special import ndtr

        factor = self.structure(terms, choices).factor(coefficients)
        covariance = factor[..., 1:] @ np.swapaxes(factor[..., 1:], -1, -2)
        sds = np.sqrt(np.einsum("...dd->...d", covariance))
        found: dict[tuple[str, str], np.ndarray] = {}
        for d, (name, (term, party, sign)) in enumerate(self.random.items()):
            row, sd = terms.names.index(term), sds[..., d]
            if sign:
                median = sign * np.exp(factor[..., d, 0])
                mean = median * np.exp(sd**2 / 2)
                own = {"mean": mean, "median": median, "sd": np.abs(mean) * np.expm1(sd**2) ** 0.5}
            elif party is None and terms.kinds[row] == "generic":
                mean = coefficients[..., row, 0]
                with np.errstate(divide="ignore", invalid="ignore"):
                    own = {"mean": mean, "sd": sd, "share positive": ndtr(mean / sd)}
            else:
                own = {"sd": sd}
            for e, other in enumerate(list(self.random)[: d * self.correlated]):
                own[f"correlation with {other}"] = covariance[..., d, e] / (sd * sds[..., e])
            found |= {(name, measure): values for measure, values in own.items()}
        return found

    def doubts(self, params: pd.Series, errors: pd.Series) -> list[ElectmodelsWarning]:
        spreads = [name for name, (d, draw) in self._places.items() if draw == d + 1]
        vanished = [name for name in spreads if params[name] < 0.2 * errors[name]]
        if not vanished:
            return []
        return [
            BoundaryWarning(
                f"{listing(vanished)} is all but zero, so the data show no such variation between "
                "people, and its interval is rough. The term need not be random."
            )
        ]

    def notes(self) -> list[str]:
        rule = "points of quadrature" if len(self.random) < 3 else "scrambled Sobol draws"
        return [
            f"People differ in the effect of {listing(self.random)}, as tastes() describes. That "
            f"variation is integrated out with {self.draws:,} {rule}."
        ]

    @property
    def _signs(self) -> np.ndarray:
        return np.array([sign for _, _, sign in self.random.values()])

    @property
    def _places(self) -> dict[str, tuple[int, int]]:
        """Each parameter's coefficient, and the Normal that it multiplies, counted from one."""
        names, places = list(self.random), dict[str, tuple[int, int]]()
        for d, (name, sign) in enumerate(zip(names, self._signs, strict=True)):
            places |= {f"log_mean[{name}]": (d, 0)} if sign else {}
            if self.correlated and d:
                places |= {f"cholesky[{name}, {names[e]}]": (d, e + 1) for e in range(d + 1)}
            else:
                places[f"{'log_sd' if sign else 'sd'}[{name}]"] = d, d + 1
        return places
