"""Iterated best response, and the check of where it ends."""

from typing import NamedTuple

import numpy as np

from electmodels._runtime import in_parallel, progress_bar
from electmodels.models.competition._arrays import Race
from electmodels.models.competition._payoff import Goal, payoff_for
from electmodels.models.competition._response import ascend, payoffs, search

_QUICK_STARTS = 4
_RESAMPLED_ROUNDS = 50
_SETTLED = 1e-4  # the longest last move in a resample, as a share of the range


class Play(NamedTuple):
    """The positions before play and after each round, and each candidate's best gain at the end.

    ``period`` is the length of the cycle that play fell into, or zero.
    """

    path: np.ndarray
    gains: np.ndarray
    period: int


def play(
    race: Race,
    goals: list[Goal],
    *,
    max_rounds: int,
    tolerance: float,
    starts: int,
    seed: int,
    progress: bool | None,
) -> Play:
    rng, movers = np.random.default_rng(seed), {goal.candidate: goal for goal in goals}
    rows = list(movers)

    def response(positions: np.ndarray, mover: int, starts: int) -> tuple[np.ndarray, float]:
        support = payoff_for(race.electorate, positions, movers[mover])
        optima = search(race, support, positions[mover], starts, rng)
        return optima.positions[0], optima.payoffs[0] - payoffs(support, positions[mover][None])[0]

    def best_gains(positions: np.ndarray) -> np.ndarray:
        gains = np.full(len(positions), np.nan)
        gains[rows] = [max(response(positions, mover, starts)[1], 0) for mover in movers]
        return gains

    positions = race.positions.copy()
    positions[rows] = np.clip(positions, race.lower, race.upper)[rows]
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


def replayed(
    race: Race, goals: list[Goal], start: np.ndarray, resamples: int, seed: int
) -> np.ndarray:
    """Where an equilibrium moves in each resample of the race; NaN where play does not settle.

    Candidates only climb from where they stand, so as to follow this one equilibrium.
    """

    def settled(seed: int) -> np.ndarray:
        voters, positions = race.resampled(seed), start.copy()
        for _ in range(_RESAMPLED_ROUNDS):
            last = positions.copy()
            for goal in goals:
                row, support = goal.candidate, payoff_for(voters, positions, goal)
                positions[row] = ascend(support, last[row], race.lower[row], race.upper[row])[0]
            if (abs(positions - last) <= _SETTLED * (race.upper - race.lower)).all():
                return positions
        return np.full_like(start, np.nan)

    seeds = list(np.random.default_rng(seed).integers(2**63, size=resamples))
    return np.reshape(list(in_parallel(settled, seeds)), (resamples, *start.shape))


def _period(path: np.ndarray, widths: np.ndarray) -> int:
    """How many rounds ago play was here, if it has been far away since; otherwise zero."""
    distances = np.abs((path - path[-1]) / np.where(widths > 0, widths, 1)).max(axis=(1, 2))[::-1]
    farthest = np.maximum.accumulate(distances)
    returns = np.flatnonzero((distances < 1e-3 * farthest) & (farthest > 1e-3))
    return int(returns[0]) if len(returns) else 0
