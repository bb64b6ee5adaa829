"""Iterated best response, and the check of where it ends."""

from typing import NamedTuple

import numpy as np

from electmodels._runtime import progress_bar
from electmodels.models.competition._race import Race
from electmodels.models.competition._response import search, shares
from electmodels.models.competition._support import support_for

_QUICK_STARTS = 4


class Play(NamedTuple):
    """The positions before play and after each round, and each candidate's best gain at the end.

    ``period`` is the length of the cycle that play fell into, or zero.
    """

    path: np.ndarray
    gains: np.ndarray
    period: int


def play(
    race: Race,
    movers: list[int],
    *,
    max_rounds: int,
    tolerance: float,
    starts: int,
    seed: int,
    progress: bool | None,
) -> Play:
    rng = np.random.default_rng(seed)

    def response(positions: np.ndarray, mover: int, starts: int) -> tuple[np.ndarray, float]:
        support = support_for(race.electorate, positions, mover)
        optima = search(race, support, positions[mover], starts, rng)
        return optima.positions[0], optima.shares[0] - shares(support, positions[mover][None])[0]

    def best_gains(positions: np.ndarray) -> np.ndarray:
        gains = np.full(len(positions), np.nan)
        gains[movers] = [max(response(positions, mover, starts)[1], 0) for mover in movers]
        return gains

    positions = race.positions.copy()
    positions[movers] = np.clip(positions, race.lower, race.upper)[movers]
    path, period, effort = [positions.copy()], 0, min(starts, _QUICK_STARTS)
    with progress_bar(max_rounds, "rounds", progress) as bar:
        while len(path) <= max_rounds and not period:
            largest = 0.0
            for mover in movers:
                position, gain = response(positions, mover, effort)
                if gain > tolerance / 1000:  # among equally good positions, stay
                    positions[mover], largest = position, max(largest, gain)
            path.append(positions.copy())
            bar.update()
            if largest < tolerance:
                gains = best_gains(positions)
                if np.nanmax(gains) < tolerance:
                    return Play(np.array(path), gains, 0)
                effort = starts  # the quick search has missed a deviation, so stop relying on it
            else:
                period = _period(np.array(path), race.upper - race.lower)
    return Play(np.array(path), best_gains(positions), period)


def _period(path: np.ndarray, widths: np.ndarray) -> int:
    """How many rounds ago play was here, if it has been far away since; otherwise zero."""
    distances = np.abs((path - path[-1]) / np.where(widths > 0, widths, 1)).max(axis=(1, 2))[::-1]
    farthest = np.maximum.accumulate(distances)
    returns = np.flatnonzero((distances < 1e-3 * farthest) & (farthest > 1e-3))
    return int(returns[0]) if len(returns) else 0
