"""A mode's place and shape, as a Student-t density."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

MOST_FREEDOM = 64  # degrees of freedom, at which a mode counts as Normal


class Peak(NamedTuple):
    """A local maximum, with the Cholesky factor of its scale matrix and that factor's inverse."""

    point: np.ndarray
    height: float
    root: np.ndarray
    whitener: np.ndarray
    freedom: int = MOST_FREEDOM

    @classmethod
    def of(cls, point: np.ndarray, height: float, any_root: np.ndarray) -> "Peak":
        # QR avoids forming the covariance, whose condition number is the square of the root's.
        triangle = np.transpose(np.linalg.qr(any_root.T, mode="r"))
        root = triangle * np.where(np.diag(triangle) < 0, -1, 1)
        scales = np.linalg.norm(root, axis=1)
        root = root + np.diag(1e-10 * scales)
        return cls(point, float(height), root, np.linalg.inv(root / scales[:, None]) / scales)

    @property
    def log_mass(self) -> float:
        """That of a Normal of this height and shape."""
        return self.height + np.log(np.sqrt(2 * np.pi) * np.diag(self.root)).sum()

    @property
    def log_constant(self) -> float:
        """The log of the normalised density at its centre."""
        return log_student(0.0, self.freedom, len(self.point)) - np.linalg.slogdet(self.root)[1]

    @property
    def is_singular(self) -> bool:
        """Whether it is as narrow as rounding error, as where a density rises without bound."""
        sizes = 1e-9 * np.linalg.norm(self.root, axis=1) + 1e-13 * np.abs(self.point)
        return not (np.diag(self.root) > sizes).all()

    def squared_distances(self, points: np.ndarray) -> np.ndarray:
        whitened = (points - self.point) @ self.whitener.T
        return np.vecdot(whitened, whitened)

    def logdensities(self, points: np.ndarray) -> np.ndarray:
        spreads = np.log1p(self.squared_distances(points) / self.freedom)
        return self.log_constant - (self.freedom + len(self.point)) / 2 * spreads


def log_student(squares: np.ndarray | float, freedom: np.ndarray | int, size: int) -> np.ndarray:
    """The standard Student-t log density, at these squared distances from its centre."""
    power = (freedom + size) / 2
    constant = gammaln(power) - gammaln(freedom / 2) - size / 2 * np.log(np.pi * freedom)
    return constant - power * np.log1p(squares / freedom)


def log_terms(peaks: Sequence[Peak], weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The log of each term of the peaks' mixture, along a new last axis."""
    with np.errstate(divide="ignore"):
        return np.stack([peak.logdensities(points) for peak in peaks], axis=-1) + np.log(weights)
