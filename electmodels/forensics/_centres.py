"""Each station's honest turnout and share, and their spread, as other stations predict them."""

from collections.abc import Sequence

import numpy as np

from electmodels.forensics._neighbours import Neighbours

_MOST_WAVES = 128
_STATIONS_PER_WAVE = 12
_PENALTIES = np.logspace(-1, 5, 13)
_CLIP = 2.5  # in spreads: how far an odd station may pull the centres of others


def likeness(eligible: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """Smooth functions of the register's size and of how the rivals divide their votes.

    Votes that are added for the leader, or taken from all rivals alike, change neither. The
    cosines of random projections make a ridge regression on them a kernel regression.
    """
    size = np.log(eligible)
    size = (size - np.median(size)) / max(size.std(), 0.25)
    usual = (rivals.sum(axis=0) + 1) / (rivals.sum() + rivals.shape[1])
    votes = rivals.sum(axis=1, keepdims=True)
    # Added to shares, not to counts: a pseudo-count would reveal how many votes the rivals kept.
    mix = np.sqrt(np.where(votes > 0, rivals / np.maximum(votes, 1), usual) + 0.02)
    traits = np.column_stack([size / 2, (mix - mix.mean(axis=0)) * 3])
    waves = min(_MOST_WAVES if rivals.shape[1] > 1 else 16, len(size) // _STATIONS_PER_WAVE)
    generator = np.random.default_rng(0)
    phases = generator.uniform(0, 2 * np.pi, waves)
    directions = generator.standard_normal((traits.shape[1], waves)) * np.geomspace(0.5, 2, waves)
    return np.column_stack([np.ones(len(size)), traits, np.cos(traits @ directions + phases) / 3])


class Ridge:
    """Weighted ridge regression that predicts each row from the others."""

    def __init__(self, features: np.ndarray, weights: np.ndarray, values: np.ndarray) -> None:
        self._root = np.sqrt(weights / weights.mean())
        scaled = features * self._root[:, None]
        sizes, axes = np.linalg.eigh(scaled.T @ scaled)
        sizes, self._rotated = np.maximum(sizes, 0), scaled @ axes
        target = values * self._root
        inverses = 1 / (sizes + _PENALTIES[:, None])
        explained = (inverses * (2 - sizes * inverses)) @ (target @ self._rotated) ** 2
        spare = np.maximum(len(values) - 1.4 * inverses @ sizes, 1e-3)
        self._inverse = inverses[np.argmin((target @ target - explained) / spare**2)]
        self.leverage = np.einsum("ij,j,ij->i", self._rotated, self._inverse, self._rotated)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        fitted = self._rotated @ (self._inverse * ((values * self._root) @ self._rotated))
        return (fitted / self._root - self.leverage * values) / (1 - self.leverage)


class Expectation:
    """The centre and spread of one logit at each station, from like places and any neighbours."""

    centre: np.ndarray
    spread: np.ndarray

    def __init__(
        self,
        values: np.ndarray,
        noise: np.ndarray,
        features: np.ndarray,
        levels: Sequence[np.ndarray],
        start: "Expectation | None" = None,
    ) -> None:
        self.centre = np.full(len(values), np.median(values)) if start is None else start.centre
        typical = 1.48 * np.median(np.abs(values - self.centre)) + 0.02
        self.spread = np.sqrt(typical**2 + noise) if start is None else start.spread
        self._noise, self._features = noise, features
        tamed = self._tamed(values, 2 * _CLIP)
        self._neighbours = Neighbours(levels, tamed - self.centre, noise)
        own = features - self._neighbours(features)
        left = tamed - self._near(tamed)
        self._ridge = Ridge(own, 1 / (self.spread**2 + self._neighbours.doubt), left)
        self._spreads: Ridge | None = None
        self._move(tamed, values, np.zeros(len(values)))
        self.update(values, values, np.zeros(len(values)))

    def update(self, honest: np.ndarray, observed: np.ndarray, suspicion: np.ndarray) -> None:
        """Learn from the values without their suspect votes."""
        self._move(self._tamed(honest, _CLIP), observed, suspicion)

    def _tamed(self, values: np.ndarray, reach: float) -> np.ndarray:
        return np.clip(values, self.centre - reach * self.spread, self.centre + reach * self.spread)

    def _near(self, values: np.ndarray) -> np.ndarray:
        return self._neighbours(values[:, None])[:, 0]

    def _move(self, values: np.ndarray, observed: np.ndarray, suspicion: np.ndarray) -> None:
        near = self._near(values)
        self.centre = near + self._ridge(values - near)
        gaps = np.abs(observed - self.centre)
        known = self._noise + self._neighbours.doubt
        typical = (1.48 * np.median(gaps)) ** 2
        plain = np.sqrt(known + max(typical - np.median(known), typical / 10, 1e-4))
        # The root of a gap is nearly Normal, with a mean of 0.822 roots of a Normal gap's sd.
        roots = np.sqrt(np.minimum(gaps / plain, 6))
        usual = np.average(roots, weights=1.001 - suspicion)
        roots = (1 - suspicion) * (roots - usual)
        if self._spreads is None:
            traits = np.column_stack([self._features[:, :48], np.log(plain / np.median(plain))])
            self._spreads = Ridge(traits, np.ones(len(roots)), roots)
        factor = np.clip(usual + self._spreads(roots), 0.75 * usual, 2 * usual)
        self.spread = plain * np.maximum(factor / 0.822, 0.1) ** 2
