"""Targets with known answers, for the sampler's suite and tests.

Each has a log density, a start, its log integral, and statistics of a draw with their true means.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from scipy import special, stats

from studies.samplers_mixtures import STANDARD, Mixture, random_mixture


class Known(NamedTuple):
    logdensity: Callable
    start: np.ndarray
    log_evidence: float
    statistics: dict[str, tuple[Callable, float]]
    is_easy: bool = False


def below(function, distribution, name, levels=(0.05, 0.5, 0.84)):
    """Whether ``function`` of a draw lies below each of its true quantiles."""
    return {
        f"{name} < q{level:g}": (lambda x, at=quantile: function(x) < at, level)
        for level, quantile in zip(levels, distribution.ppf(levels), strict=True)
    }


def mixture(components, start=None, is_easy=False):
    """The components must be far enough apart that a draw's nearest one is its own."""
    size, count = components.centres.shape[1], len(components.weights)
    freedom = min(components.freedom, 1e12)
    constant = special.gammaln(size / 2) - special.betaln(freedom / 2, size / 2)
    groups = np.array_split(np.arange(count), min(count, 5))
    shares = {
        f"modes {group[0]} to {group[-1]}": (
            lambda x, group=group: np.isin(components.labels(x), group),
            components.weights[group].sum(),
        )
        for group in groups
    }
    log_evidence = size / 2 * np.log(np.pi * freedom) - constant
    start = np.zeros(size) if start is None else start
    return Known(components.logdensity, start, log_evidence, shares, is_easy)


def normal(size, condition):
    rng = np.random.default_rng(size)
    root = np.linalg.qr(rng.normal(size=(size, size)))[0] * np.geomspace(1, condition, size)
    whitener = np.linalg.inv(root)
    return Known(
        lambda x: norm.logpdf(whitener @ (x - 3)).sum(),
        np.zeros(size),
        np.linalg.slogdet(root)[1],
        below(lambda x: x[..., 0], stats.norm(3, np.linalg.norm(root[0])), "x0")
        | below(lambda x: np.sum(((x - 3) @ whitener.T) ** 2, -1), stats.chi2(size), "radius"),
        is_easy=True,
    )


def skewed(size):
    """The logs of Gamma variables."""
    truth = stats.loggamma(2)
    checks = below(lambda x: x[..., 0], truth, "x0") | below(lambda x: x[..., -1], truth, "last")
    return Known(lambda x: jnp.sum(2 * x - jnp.exp(x)), np.zeros(size), 0.0, checks, is_easy=True)


def needle(centre):
    """An equal mixture of a Normal of sd 2 at the origin, and one of sd 0.1 at ``centre``."""

    def logdensity(x):
        return jnp.logaddexp(norm.logpdf(x, 0, 2).sum(), norm.logpdf(x, centre, 0.1).sum())

    is_narrow = lambda x: np.linalg.norm(x - centre, axis=-1) < 0.8  # noqa: E731
    return Known(logdensity, np.zeros(len(centre)), np.log(2), {"narrow": (is_narrow, 0.5)})


def scattered(count, size, seed=0):
    """Unit Normals with centres uniform between -40 and 40."""
    centres = np.random.default_rng(seed).uniform(-40, 40, (count, size))
    known = mixture(Mixture.of(centres, np.ones(count), np.full(count, 1 / count)))
    return known._replace(
        logdensity=lambda x: jax.nn.logsumexp(-jnp.sum((x - centres) ** 2, axis=1) / 2),
        log_evidence=np.log(count) + size / 2 * np.log(2 * np.pi),
    )


def student(size, freedom):
    def logdensity(x):
        return -(freedom + size) / 2 * jnp.log1p(x @ x / freedom)

    constant = stats.multivariate_t(np.zeros(size), df=freedom).logpdf(np.zeros(size))
    checks = below(lambda x: x[..., 0], stats.t(freedom), "x0") | below(
        lambda x: np.mean(x**2, -1), stats.f(size, freedom), "radius", (0.05, 0.5, 0.98)
    )
    return Known(logdensity, np.ones(size), -constant, checks)


def funnel(size, spread, turn=None):
    """Neal's funnel, on axes turned by an orthogonal matrix."""
    turn = np.eye(size) if turn is None else turn

    def logdensity(x):
        x = turn @ x
        return norm.logpdf(x[0], 0, spread) + norm.logpdf(x[1:], 0, jnp.exp(x[0] / 2)).sum()

    checks = below(lambda x: x @ turn[0], stats.norm(0, spread), "v", (0.02, 0.16, 0.5, 0.98))
    checks["v squared"] = (lambda x: (x @ turn[0]) ** 2, spread**2)
    return Known(logdensity, np.ones(size), 0.0, checks)


def banana(size, bend=0.1):
    """Haario's twisted Normal."""

    def rest(x):
        return x[..., 1] + bend * (x[..., 0] ** 2 - 100)

    def logdensity(x):
        return norm.logpdf(x[0], 0, 10) + norm.logpdf(rest(x)) + norm.logpdf(x[2:]).sum()

    checks = below(lambda x: x[..., 0], stats.norm(0, 10), "x0") | below(rest, stats.norm, "rest")
    checks["x0 squared"] = (lambda x: x[..., 0] ** 2, 100)
    return Known(logdensity, np.zeros(size), 0.0, checks)


def many_well(size):
    """Half of the coordinates have two unequal wells each, so there are 2^(size / 2) modes."""

    def well(x):
        return -(x**4) + 6 * x**2 + x / 2

    grid, spacing = np.linspace(-5, 5, 20_000, retstep=True)
    heights = np.exp(well(grid))
    right, wells = heights[grid > 0].sum() / heights.sum(), size // 2
    return Known(
        lambda x: jnp.sum(well(x[::2]) + norm.logpdf(x[1::2])),
        np.zeros(size) + 0.5,
        wells * np.log(heights.sum() * spacing),
        {
            "first well": (lambda x: x[..., 0] > 0, right),
            "all wells": (lambda x: np.mean(x[..., ::2] > 0, axis=-1), right),
            "every one right": (lambda x: np.all(x[..., ::2] > 0, axis=-1), right**wells),
        },
    )


def label_switching(count):
    """The means of ``count`` equally likely Normal clusters, which may come in any order."""
    rng = np.random.default_rng(0)
    centres = 4.0 * np.arange(count) - 2 * count + 2
    values = rng.normal(np.repeat(centres, 20), 0.5)

    def logdensity(means):
        terms = norm.logpdf(values[:, None], means, 0.5) - np.log(count)
        return jax.nn.logsumexp(terms, axis=1).sum() + norm.logpdf(means, 0, 10).sum()

    # The clusters are eight standard deviations apart, so each value belongs to its own.
    cluster = stats.multivariate_normal(np.zeros(20), 0.25 * np.eye(20) + 100)
    log_evidence = cluster.logpdf(values.reshape(count, 20)).sum() - len(values) * np.log(count)
    checks = {
        f"mean {one} below mean {two}": (lambda x, one=one, two=two: x[..., one] < x[..., two], 0.5)
        for one, two in itertools.pairwise(range(count))
    }
    checks["mean 0 lowest"] = (lambda x: x.argmin(axis=-1) == 0, 1 / count)
    return Known(logdensity, np.zeros(count), log_evidence + special.gammaln(count + 1), checks)


def hierarchy(groups=8, error=9):
    """A centred model of some group means, with the log of their spread first."""
    errors = np.linspace(error, 2 * error, groups)
    values = np.random.default_rng(1).normal(5, np.hypot(errors, 4))

    def log_prior(log_spread):
        return jax.scipy.stats.cauchy.logpdf(jnp.exp(log_spread), 0, 5) + np.log(2) + log_spread

    def logdensity(x):
        groups = norm.logpdf(x[2:], x[1], jnp.exp(x[0])) + norm.logpdf(values, x[2:], errors)
        return log_prior(x[0]) + norm.logpdf(x[1], 0, 5) + groups.sum()

    grid, spacing = np.arange(-15, 7, 0.02) + 0.01, 0.02
    covariances = [np.diag(errors**2 + np.exp(2 * at)) + 25 for at in grid]
    heights = np.exp(np.asarray(log_prior(grid), float))
    heights *= [stats.multivariate_normal(cov=one).pdf(values) for one in covariances]
    checks = {
        f"log spread < {at}": (
            lambda x, at=at: x[..., 0] < at,
            heights @ (grid < at) / heights.sum(),
        )
        for at in (-3, -2, 0, 2)
    }
    return Known(logdensity, np.zeros(groups + 2), np.log(heights.sum() * spacing), checks)


def ring():
    def logdensity(x):
        return norm.logpdf(jnp.sqrt(x @ x), 5, 0.2)

    checks = below(
        lambda x: np.arctan2(x[..., 1], x[..., 0]), stats.uniform(-np.pi, 2 * np.pi), "angle"
    )
    return Known(logdensity, np.ones(2), np.log(10 * np.pi), checks)


def _random(size, modes, ratio, **options):
    return mixture(random_mixture(np.random.default_rng(1), size, modes, ratio, **options))


def _turn(size):
    return np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]


SUITE = {
    "Normal, 2d": lambda: normal(2, 3),
    "Normal, 50d, axes 100:1": lambda: normal(50, 100),
    "log Gamma, 10d": lambda: skewed(10),
    "two modes, 5d": lambda: mixture(STANDARD["5d"], is_easy=True),
    "needle, 10d, widths 20:1": lambda: needle(np.random.default_rng(0).normal(0, 2, 10)),
    "4 modes, 30d, widths 5:1": lambda: _random(30, 4, 5, condition=5),
    "100 modes, 10d": lambda: scattered(100, 10),
    "Cauchy, 10d": lambda: student(10, 1),
    "3 Student-t(3) modes, 5d": lambda: _random(5, 3, 3, freedom=3.0),
    "funnel, 6d, sd 4": lambda: funnel(6, 4),
    "funnel, 30d, sd 3": lambda: funnel(30, 3),
    "turned funnel, 5d, sd 3": lambda: funnel(5, 3, _turn(5)),
    "centred hierarchy, 10d": hierarchy,
    "centred hierarchy, 22d": lambda: hierarchy(20, 6),
    "banana, 8d": lambda: banana(8),
    "ring, 2d": ring,
    "many-well, 10d": lambda: many_well(10),
    "many-well, 32d": lambda: many_well(32),
    "label switching, 4d": lambda: label_switching(4),
}
