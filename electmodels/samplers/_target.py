"""What a sampler is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from electmodels._errors import ElectmodelsWarning
from electmodels._types import Tree

LogParts = Callable[[jax.Array, Any], tuple[jax.Array, jax.Array]]


@dataclass(frozen=True)
class Target:
    """A density over a flat, unconstrained vector.

    Attributes:
        log_parts: ``log_parts(position, data)`` gives the log prior, with any Jacobian, and the
            log-likelihood, which is the part to temper. It is a static argument of compiled code,
            so it must be hashable and close over no data.
        data: A pytree of arrays.
        start: A point of high density, or one for each chain as rows.
        covariance: A guess at the covariance, such as the inverse Hessian at the mode. With it,
            chains start dispersed by it and warm-up can be short.
        may_be_normal: Whether ``start`` and ``covariance`` may describe it well. If warm-up bears
            that out, NUTS takes a few long steps for each draw, in any dimension.
    """

    log_parts: LogParts
    data: Tree
    start: np.ndarray
    covariance: np.ndarray | None = None
    may_be_normal: bool = False


@dataclass(frozen=True)
class Settings:
    """The options of ``sample`` that all samplers share. ``warmup=None`` leaves it to them."""

    seed: int = 0
    chains: int = 4
    draws: int = 1000
    warmup: int | None = None
    target_accept: float = 0.8
    progress: bool | None = None


@dataclass(frozen=True)
class Evidence:
    """The log of the target's integral, and the doubts that bear on it but not on the draws."""

    estimate: float
    std_error: float
    doubts: tuple[str, ...]


@dataclass(frozen=True)
class Chains:
    """Positions as (chain, draw, dimension), and sample statistics under ArviZ's names.

    Only the tempered sampler gives an ``evidence``, and the ``unseen_mass`` in modes not found.
    """

    positions: np.ndarray
    stats: dict[str, np.ndarray]
    warnings: tuple[ElectmodelsWarning, ...] = ()
    evidence: Evidence | None = None
    unseen_mass: float | None = None
