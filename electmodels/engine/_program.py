"""What a NumPyro program's trace gives: its parameters, its prior, and each row's likelihood.

Parameters are one flat vector, in the order of the sites. It is *free* where it is unconstrained,
and holds *values* where it is on the sites' own scales.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to, constraints
from numpyro.infer.util import compute_log_probs

from electmodels._errors import InputError, listing
from electmodels._types import Array
from electmodels.engine import _priors
from electmodels.engine._arguments import Call

Message = dict[str, Any]  # a site, as NumPyro's handlers see it
_MOST_COMBINATIONS = 1024


class Site(NamedTuple):
    """A continuous latent site, or a ``numpyro.param``, which has no prior."""

    name: str
    shape: tuple[int, ...]
    free_shape: tuple[int, ...]
    is_real: bool
    has_prior: bool


class Discrete(NamedTuple):
    """A discrete latent site, which is summed out. ``plates`` are their names and axes."""

    name: str
    shape: tuple[int, ...]
    levels: int
    plates: tuple[tuple[str, int], ...]


class Likelihood(NamedTuple):
    """The log-likelihood in parts.

    Attributes:
        rows: Each row's. A row is a member of the outermost plate of an observed site.
        rest: That of the sites that belong to no row.
        joint: For the first rows, that with each value of the discrete sites.
        scale: The weight of each of those rows.
    """

    rows: Annotated[jax.Array, "row"]
    rest: jax.Array
    joint: Annotated[jax.Array, "value first_row"]
    scale: Annotated[jax.Array, "first_row"]


@dataclass(frozen=True)
class Program:
    """A static argument of compiled code. Its methods take the arrays of its ``call``."""

    call: Call
    sites: tuple[Site, ...]
    discrete: tuple[Discrete, ...]
    observed: tuple[tuple[str, tuple[int, ...]], ...]
    priors: tuple[_priors.Prior, ...] = ()
    fingerprint: str = ""  # of whatever else the function reads

    @classmethod
    def of(cls, call: Call, arrays: list[Array]) -> "Program":
        sites, discrete, observed = [], [], []

        def record(arrays: list[Array]) -> None:
            # Only the finished trace shows all the steps of a site that is inside a scan.
            for name, site in _trace_at_start(call, arrays).items():
                shape = jnp.shape(site.get("value", 0))
                if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
                    raise InputError(f"The plate {name!r} is subsampled. Give it all the rows.")
                if _is_discrete(site):
                    levels = len(site["fn"].enumerate_support(False))
                    discrete.append(Discrete(name, shape, levels, _plates(site)))
                elif _is_parameter(site):
                    support = _support(site)
                    free = tuple(biject_to(support).inverse_shape(shape))
                    is_sample = site["type"] == "sample"
                    sites.append(Site(name, shape, free, _priors.is_real(support), is_sample))
                elif site["type"] == "sample":
                    observed.append((name, shape))

        jax.eval_shape(record, arrays)
        if len({site.plates for site in discrete}) > 1:
            names = listing(site.name for site in discrete)
            raise InputError(
                f"The discrete sites {names} must share their plates, to be summed out."
            )
        return cls(call, tuple(sites), tuple(discrete), tuple(observed))

    def with_priors(self, priors: Mapping[str, Any], names: list[str]) -> "Program":
        found = _priors.resolved(priors, {site.name: site.shape for site in self.sites}, names)
        return dataclasses.replace(self, priors=found)

    @property
    def size(self) -> int:
        return sum(math.prod(site.free_shape) for site in self.sites)

    @property
    def names(self) -> list[str]:
        """Of the values, as ArviZ spells them."""
        return [
            f"{site.name}[{', '.join(map(str, at))}]" if at else site.name
            for site in self.sites
            for at in np.ndindex(site.shape)
        ]

    def spans(self, free: bool = True) -> Iterator[tuple[Site, slice]]:
        sizes = [math.prod(site.free_shape if free else site.shape) for site in self.sites]
        ends = itertools.pairwise([0, *itertools.accumulate(sizes)])
        return zip(self.sites, itertools.starmap(slice, ends), strict=True)

    @property
    def is_real(self) -> np.ndarray:
        """Which free entries are their own values."""
        real = np.zeros(self.size, bool)
        for site, span in self.spans():
            real[span] = site.is_real
            for prior in self._priors_of(site.name):
                real[span][slice(None) if prior.entry is None else prior.entry] &= not prior.narrows
        return real

    def start(self, arrays: list[Array]) -> jax.Array:
        """A free vector: a prior's mean on the real line, a param's own start, or else zero."""
        trace = _trace_at_start(self.call, arrays)
        pieces = [
            biject_to(_support(trace[s.name])).inv(trace[s.name]["value"]) for s in self.sites
        ]
        return jnp.concatenate([jnp.ravel(piece) for piece in pieces]) * 1.0

    def sites_at(self, free: Array, arrays: list[Array]) -> dict[str, jax.Array]:
        """The parameters' sites and, unless some site is discrete, the deterministic ones."""
        trace = handlers.trace(self._run(free)).get_trace(arrays)
        kinds = () if self.discrete else ("deterministic",)
        return {n: s["value"] for n, s in trace.items() if _is_parameter(s) or s["type"] in kinds}

    def values(self, free: Array, arrays: list[Array]) -> jax.Array:
        if self.is_real.all():
            return jnp.asarray(free)
        sites = self.sites_at(free, arrays)
        return jnp.concatenate([jnp.ravel(sites[site.name]) for site in self.sites])

    def bounds(self, free: Array, arrays: list[Array]) -> jax.Array:
        """The least and the most that each value can be, as two rows."""
        trace, ends = handlers.trace(self._run(free)).get_trace(arrays), []
        for site in self.sites:
            own = _range(_support(trace[site.name]), site.shape)
            for prior in (prior for prior in self._priors_of(site.name) if prior.narrows):
                if prior.entry is None:
                    own = _range(prior.distribution.support, site.shape)
                else:
                    own = own.at[:, prior.entry].set(_range(prior.distribution.support, ())[:, 0])
            ends.append(own)
        return jnp.hstack(ends)

    def log_prior(self, free: Array, arrays: list[Array]) -> tuple[jax.Array, jax.Array]:
        """The log density of the values, and the log Jacobian of the way to them."""
        logs, trace = compute_log_probs(self._run(free), (arrays,), {}, {})
        density = jacobian = jnp.zeros(())
        for site, span in self.spans():
            message, priors = trace[site.name], self._priors_of(site.name)
            jacobian += self._constrained(message, free[span].reshape(site.free_shape))[1]
            if priors and (site.has_prior or any(prior.entry is None for prior in priors)):
                density += _priors.log_prior(site.name, message["fn"], message["value"], priors)
            elif priors:
                flat = jnp.ravel(message["value"])
                density += sum(prior.distribution.log_prob(flat[prior.entry]) for prior in priors)
            elif site.has_prior:
                density += logs[site.name]
        return density, jacobian

    def site_logs(
        self, free: Array, arrays: list[Array], number: int | jax.Array = 0
    ) -> tuple[Any, Any]:
        """Each site's log density and message, with the discrete ones at their nth combination."""
        return compute_log_probs(self._run(free, number), (arrays,), {}, {}, sum_log_prob=False)

    def likelihood(self, free: Array, arrays: list[Array]) -> Likelihood:
        logs, trace = self.site_logs(free, arrays)
        summed = self._summed_sites(trace)
        groups: dict[Any, jax.Array] = {}
        joint, scale, rest = jnp.zeros((1, 0)), jnp.zeros(0), jnp.zeros(())
        if self.discrete:
            joint, scale = self._joint(free, arrays, summed)
            groups[self.discrete[0].plates] = scale * jax.nn.logsumexp(joint, axis=0)
        for name, _ in self.observed:
            plates = _plates(trace[name])[:1]
            if name in summed:
                continue
            if plates or jnp.ndim(logs[name]):
                rows = _by_row(logs[name], plates or (("", -jnp.ndim(logs[name])),))
                groups[plates or len(rows)] = groups.get(plates or len(rows), 0) + rows
            else:
                rest += logs[name]
        return Likelihood(jnp.concatenate([jnp.zeros(0), *groups.values()]), rest, joint, scale)

    def check_summable(self, arrays: list[Array]) -> None:
        """A site outside the discrete sites' plates must not depend on them."""
        if not self.discrete:
            return
        if math.prod(site.levels for site in self.discrete) > _MOST_COMBINATIONS:
            names = listing(site.name for site in self.discrete)
            raise InputError(f"{names} take more than {_MOST_COMBINATIONS:,} values together.")
        free = jnp.zeros(self.size)
        inside = self._summed_sites(_trace_of_shapes(self, free, arrays))
        outside = [s.name for s in self.sites if s.has_prior] + [n for n, _ in self.observed]
        for name in (name for name in outside if name not in inside):

            def log_density(number: jax.Array, arrays: list[Array], name: str = name) -> jax.Array:
                return self.site_logs(free, arrays, number)[0][name]

            try:
                jax.eval_shape(jax.vmap(log_density, (0, None), None), np.arange(2), arrays)
            except ValueError:
                raise InputError(
                    f"The site {name!r} depends on the discrete site {self.discrete[0].name!r}, "
                    "which can be summed out only if all that depends on it is observed, and in "
                    "its plate."
                ) from None

    def _summed_sites(self, trace: Mapping[str, Message]) -> list[str]:
        if not self.discrete:
            return []
        plates = set(self.discrete[0].plates)
        inside = [name for name, _ in self.observed if plates <= set(_plates(trace[name]))]
        return [*(site.name for site in self.discrete), *inside]

    def _joint(
        self, free: Array, arrays: list[Array], names: list[str]
    ) -> tuple[jax.Array, jax.Array]:
        first = self.discrete[0]

        def at(number: jax.Array) -> tuple[jax.Array, jax.Array]:
            logs, trace = self.site_logs(free, arrays, number)
            # A row's weight applies to its whole sum over the values, not to each term.
            scale = 1.0 if trace[first.name]["scale"] is None else trace[first.name]["scale"]
            ones = jnp.ones(jnp.shape(logs[first.name]))
            scale = _by_row(scale * ones, first.plates) / _by_row(ones, first.plates)
            total = sum(_by_row(logs[name], first.plates) for name in names)
            return total / jnp.where(scale > 0, scale, 1), scale

        joint, scales = jax.vmap(at)(jnp.arange(math.prod(site.levels for site in self.discrete)))
        return joint, scales[0]

    def _priors_of(self, name: str) -> list[_priors.Prior]:
        return [prior for prior in self.priors if prior.site == name]

    def _constrained(self, site: Message, free: Array) -> tuple[jax.Array, jax.Array]:
        """A site's value, and the log Jacobian."""
        narrower = [prior for prior in self._priors_of(site["name"]) if prior.narrows]
        whole = [prior.distribution.support for prior in narrower if prior.entry is None]
        transform = biject_to(whole[0] if whole else _support(site))
        value = jnp.asarray(transform(free))
        jacobian = jnp.asarray(transform.log_abs_det_jacobian(free, value))
        for prior in (prior for prior in narrower if prior.entry is not None):
            at = np.unravel_index(prior.entry or 0, value.shape)
            own = biject_to(prior.distribution.support)
            value = value.at[at].set(own(free[at]))
            if jacobian.shape != value.shape:  # summed over a real vector, where it is zero
                jacobian = jnp.zeros(value.shape)
            jacobian = jacobian.at[at].set(own.log_abs_det_jacobian(free[at], value[at]))
        return value, jnp.sum(jacobian)

    def _run(self, free: Array, number: int | jax.Array = 0) -> Callable[[list[Array]], Any]:
        """The program with its latent sites set. Inside a scan, NumPyro picks the step's own."""
        pieces = {site.name: free[span].reshape(site.free_shape) for site, span in self.spans()}
        levels = jnp.unravel_index(number, [site.levels for site in self.discrete] or [1])
        chosen = {
            site.name: (site, level) for site, level in zip(self.discrete, levels, strict=False)
        }

        def value_of(message: Message) -> jax.Array | None:
            if _is_discrete(message):
                site, level = chosen[message["name"]]
                return jnp.full(site.shape, message["fn"].enumerate_support(False).ravel()[level])
            if _is_parameter(message):
                return self._constrained(message, pieces[message["name"]])[0]
            return None

        return handlers.substitute(self.call, substitute_fn=value_of)


def _trace_of_shapes(program: Program, free: Array, arrays: list[Array]) -> Mapping[str, Message]:
    found: dict[str, Message] = {}
    jax.eval_shape(lambda arrays: found.update(program.site_logs(free, arrays)[1]), arrays)
    return found


def _trace_at_start(call: Call, arrays: list[Array]) -> Mapping[str, Message]:
    def start_of(site: Message) -> jax.Array | None:
        if site["type"] != "sample" or site["is_observed"]:
            return None
        prior = site["fn"]
        shape = prior.shape(site["kwargs"].get("sample_shape", ()))
        if _is_discrete(site):
            try:
                return jnp.full(shape, prior.enumerate_support(False).ravel()[0])
            except (NotImplementedError, TypeError):
                raise InputError(
                    f"The latent site {site['name']!r} is discrete, with no short list of values, "
                    "so it cannot be summed out. Observe it, or sum it out in the program."
                ) from None
        try:
            transform = biject_to(prior.support)
        except NotImplementedError:
            raise InputError(
                f"The support of {site['name']!r} has no unconstrained form."
            ) from None
        centre = transform(jnp.zeros(transform.inverse_shape(shape)))
        try:
            mean = jnp.broadcast_to(prior.mean, shape) if _priors.is_real(prior.support) else centre
        except NotImplementedError:
            return centre
        return jnp.where(jnp.isfinite(mean), mean, centre)

    run = handlers.substitute(handlers.seed(call, 0), substitute_fn=start_of)
    return handlers.trace(run).get_trace(arrays)


def _is_discrete(site: Message) -> bool:
    return site["type"] == "sample" and not site["is_observed"] and site["fn"].support.is_discrete


def _is_parameter(site: Message) -> bool:
    is_latent = site["type"] == "sample" and not site["is_observed"] and not _is_discrete(site)
    return is_latent or site["type"] == "param"


def _support(site: Message) -> Any:
    if site["type"] == "param":
        return site["kwargs"].get("constraint", constraints.real)
    return site["fn"].support


def _range(support: constraints.Constraint, shape: tuple[int, ...]) -> jax.Array:
    ends = _priors.range_of(support)
    return jnp.stack([jnp.broadcast_to(1.0 * end, shape).ravel() for end in ends])


def _plates(site: Message) -> tuple[tuple[str, int], ...]:
    """The outermost first."""
    frames = sorted(site.get("cond_indep_stack", []), key=lambda frame: frame.dim)
    return tuple((frame.name, frame.dim) for frame in frames)


def _by_row(logs: jax.Array, plates: tuple[tuple[str, int], ...]) -> jax.Array:
    """Summed over every axis but the plates'."""
    kept = {logs.ndim + axis for _, axis in plates}
    return jnp.sum(logs, [axis for axis in range(logs.ndim) if axis not in kept]).ravel()
