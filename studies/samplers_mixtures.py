"""Mixtures with known weights, for the samplers' benchmarks, studies and tests."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class Mixture(NamedTuple):
    """Normal components, or Student-t ones where ``freedom`` is finite."""

    centres: np.ndarray
    whiteners: np.ndarray
    weights: np.ndarray
    freedom: float

    @classmethod
    def of(cls, centres, scales, weights, freedom=np.inf):
        """Each scale is a standard deviation, or a root of a covariance matrix."""
        size = len(centres[0])
        roots = [scale if np.ndim(scale) else scale * np.eye(size) for scale in scales]
        return cls(np.array(centres, float), np.linalg.inv(roots), np.array(weights), freedom)

    @property
    def log_heights(self):
        return np.log(self.weights) + np.linalg.slogdet(self.whiteners)[1]

    @property
    def data(self):
        """The ``data`` of ``log_parts``. Mixtures of one shape share a compilation through it."""
        return self.centres, self.whiteners, self.log_heights, np.array(min(self.freedom, 1e12))

    def logdensity(self, position):
        return log_parts(position, self.data)[1]

    def labels(self, draws):
        """The component that each draw is nearest to."""
        whitened = np.einsum("kij,...kj->...ki", self.whiteners, draws[..., None, :] - self.centres)
        return np.argmin(np.sum(whitened**2, axis=-1), axis=-1)

    def weight_error(self, draws):
        counts = np.bincount(self.labels(draws).ravel(), minlength=len(self.weights))
        return np.abs(counts / counts.sum() - self.weights).max()


def log_parts(position, data):
    centres, whiteners, log_heights, freedom = data
    squares = jnp.sum(jnp.sum(whiteners * (position - centres)[:, None], axis=-1) ** 2, axis=-1)
    falls = (freedom + position.size) / 2 * jnp.log1p(squares / freedom)
    return jnp.zeros(()), jax.nn.logsumexp(log_heights - falls)


def two_modes(size, ratio, distance=12.0):
    """Weights 0.3 and 0.7; the heavier mode is narrower by ``ratio``, which is the hard way."""
    offset = np.full(size, distance / 2 / np.sqrt(size))
    return Mixture.of([-offset, offset], [1.0, 1 / ratio], [0.3, 0.7])


STANDARD = {"2d": two_modes(2, 5.0), "5d": two_modes(5, 2.0), "10d": two_modes(10, 1.3)}


def random_mixture(rng, size, modes, ratio, *, condition=1.0, units=1.0, freedom=np.inf):
    """Modes 15 to 300 standard deviations apart, with random weights.

    Their sizes span ``ratio``. Each has its own random axes, whose lengths span ``condition``, and
    the coordinates' units span ``units``.
    """
    spacing = np.exp(rng.uniform(np.log(15), np.log(300))) * np.sqrt(condition)
    centres = rng.normal(size=(modes, size))
    gaps = np.linalg.norm(centres[:, None] - centres, axis=-1) + np.diag(np.full(modes, np.inf))
    stretch = rng.permutation(np.geomspace(units**-0.5, units**0.5, size))
    lengths = np.geomspace(condition**-0.5, condition**0.5, size)
    roots = [
        scale * stretch[:, None] * np.linalg.qr(rng.normal(size=(size, size)))[0] * lengths
        for scale in rng.permutation(np.geomspace(1 / ratio, 1, modes))
    ]
    weights = rng.dirichlet(np.full(modes, 3.0))
    return Mixture.of(centres * spacing / gaps.min() * stretch, roots, weights, freedom)
