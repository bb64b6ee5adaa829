"""From a race to each kind of result."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from electmodels._errors import (
    BoundaryWarning,
    ConvergenceWarning,
    ElectmodelsWarning,
    IdentificationWarning,
    InputError,
    check_option,
    listing,
)
from electmodels.data._columns import as_names
from electmodels.models.competition import _response
from electmodels.models.competition._arrays import Race
from electmodels.models.competition._equilibrium import Play, replayed
from electmodels.models.competition._kernel import NO_SHARE, is_exact
from electmodels.models.competition._payoff import Goal, Payoff, payoff_for
from electmodels.models.competition._program import log_parts
from electmodels.models.competition._results import BestResponse, Equilibrium, PositionPosterior
from electmodels.results._estimate import row_estimate, wald_table
from electmodels.results._posterior import posterior_fields
from electmodels.samplers._chains import run_chains
from electmodels.samplers._target import Settings, Target

_SURFACE_POINTS = 61
_MOST_VOTERS_KEPT = 2000
_MOST_LOST = 0.02  # of an equilibrium's resamples


def shares_table(race: Race, positions: np.ndarray) -> pd.DataFrame:
    means, errors = race.mean(lambda voters: race.chances(positions, voters))
    return pd.DataFrame({"share": means, "std_error": errors}, race.candidates)


def voter_table(race: Race) -> pd.DataFrame:
    """Ideal points for a plot: at most 2,000, spaced evenly by weight."""
    voters = race.voters
    points = np.where(voters.answered > 0, voters.points, np.nan)
    if len(points) > _MOST_VOTERS_KEPT or np.ptp(voters.weights) > 0:
        levels = (np.arange(_MOST_VOTERS_KEPT) + 0.5) / _MOST_VOTERS_KEPT
        points = points[np.searchsorted(np.cumsum(voters.weights), levels)]
    return pd.DataFrame(points, columns=race.issues)


def surface(
    race: Race, support: Payoff, through: np.ndarray, issues: Any, points: int
) -> pd.Series:
    """The payoff on a grid over one or two issues, with the others held at ``through``."""
    lower, upper = race.lower[support.candidate], race.upper[support.candidate]
    free = list(race.issues[upper > lower])
    names = free[:2] if issues is None else as_names(issues)
    for name in names:
        check_option("issue on which the candidate can move:", name, free)
    if len(set(names)) != len(names) or len(names) not in (1, 2):
        raise InputError(f"A surface is over one issue or two different ones, not {names!r}.")
    columns = race.issues.get_indexer(names)
    axes = [np.linspace(lower[column], upper[column], points) for column in columns]
    grid = pd.MultiIndex.from_product(axes, names=names)
    places = np.tile(through, (len(grid), 1))
    places[:, columns] = grid.to_frame().to_numpy()
    values = _response.payoffs(support, places)
    values[abs(values) < NO_SHARE] = 0
    return pd.Series(values, grid if len(names) == 2 else grid.get_level_values(0), name="share")


def _common(race: Race, movers: list[int], *doubts: ElectmodelsWarning) -> dict[str, Any]:
    if not all(is_exact(race.voters.sigma, mover) for mover in movers):
        text = (
            "One sigma is under about a thirtieth of another, and was widened to that while "
            "positions were compared, so they are approximate. The final vote shares are exact."
        )
        doubts = (ConvergenceWarning(text), *doubts)
    return {
        "warnings": (*race.warnings, *doubts),
        "dropped": race.dropped,
        "_voters": voter_table(race),
        "_has_fit_errors": len(race.draws) > 0,
    }


def best_response(race: Race, goal: Goal, starts: int, resamples: int, seed: int) -> BestResponse:
    rng, candidate = np.random.default_rng(seed), goal.candidate
    support = payoff_for(race.electorate, race.positions, goal)
    ends = _response.search(race, support, race.positions[candidate], starts, rng)
    optima = _response.distinct(race, support, ends, rng)
    best, positions = optima.positions[0], race.positions.copy()
    positions[candidate] = best
    shares = shares_table(race, positions).assign(share_before=race.shares(race.positions))
    # A margin is over whichever rival is the strongest, before the move and after it.
    after, before = (
        goal.contrasts[np.argmin(goal.contrasts @ shares[name])]
        for name in ("share", "share_before")
    )
    gain = race.mean(
        lambda voters: (
            race.chances(positions, voters) @ after - race.chances(race.positions, voters) @ before
        )
    )
    resampled = _response.resampled_best(race, support, optima, resamples, rng)
    doubts = _response_doubts(race, candidate, best, shares["share"].iloc[candidate])
    return BestResponse(
        candidate=race.candidates[candidate],
        objective=goal.objective,
        positions=race.frame(positions),
        gain=row_estimate(wald_table(*gain, [candidate])),
        _shares=shares,
        _start=race.frame(race.positions).iloc[candidate],
        _optima=optima.positions,
        _optimum_shares=np.r_[after @ shares["share"], optima.payoffs[1:]],
        _resampled=resampled.reshape(resamples, len(best)),
        _surface=surface(race, support, best, None, _SURFACE_POINTS).rename(goal.objective),
        **_common(race, [candidate], *doubts),
    )


def _response_doubts(
    race: Race, candidate: int, best: np.ndarray, share: float
) -> list[ElectmodelsWarning]:
    name = listing([race.candidates[candidate]])
    if share < 1e-9:
        text = (
            f"{name} wins no votes at any position that was tried, so none is better than another."
        )
        return [IdentificationWarning(text)]
    doubts: list[ElectmodelsWarning] = []
    lower, upper = race.lower[candidate], race.upper[candidate]
    is_idle = (race.voters.salience[candidate] == 0) & (upper > lower)
    if is_idle.any():
        text = f"Any position on {listing(race.issues[is_idle])} is as good: the salience is zero."
        doubts.append(IdentificationWarning(text))
    on_limit = (upper > lower) & ((best <= lower) | (best >= upper)) & ~is_idle
    if on_limit.any():
        text = (
            f"The best position of {name} is on the limit of {listing(race.issues[on_limit])}. "
            "Wider limits may give a better one."
        )
        doubts.append(BoundaryWarning(text))
    return doubts


def equilibrium(
    race: Race, goals: list[Goal], played: Play, tolerance: float, resamples: int, seed: int
) -> Equilibrium:
    rounds, largest = len(played.path) - 1, np.nanmax(played.gains)
    status = "equilibrium" if largest < tolerance else "cycle" if played.period else "unsettled"
    resampled = replayed(race, goals, played.path[-1], resamples * (status == "equilibrium"), seed)
    is_lost, doubts = np.isnan(resampled).any(axis=(1, 2)), []
    if is_lost.sum() > _MOST_LOST * resamples:
        doubts.append(
            ConvergenceWarning(
                f"Play did not settle in {is_lost.sum()} of {resamples} resamples, so the "
                "equilibrium is fragile. Its intervals leave those out, and are too narrow."
            )
        )
    if status != "equilibrium":
        what = (
            f"Best responses repeat every {played.period} rounds"
            if played.period
            else f"Best responses had not settled after {rounds} rounds"
        )
        tempted = listing([race.candidates[np.nanargmax(played.gains)]])
        doubts.append(
            ConvergenceWarning(
                f"{what}, and the last positions are no equilibrium: {tempted} can gain "
                f"{100 * largest:.2g} points by moving. There may be none; other starting "
                "positions, more rounds or a larger sigma may find one."
            )
        )
    index = pd.MultiIndex.from_product([pd.RangeIndex(rounds + 1, name="round"), race.candidates])
    return Equilibrium(
        status=status,
        period=played.period if status == "cycle" else 0,
        positions=race.frame(played.path[-1]),
        history=pd.DataFrame(played.path.reshape(len(index), -1), index, race.issues),
        _shares=shares_table(race, played.path[-1]).assign(best_gain=played.gains),
        objectives=pd.Series({race.candidates[goal.candidate]: goal.objective for goal in goals}),
        _resampled=resampled[~is_lost],
        **_common(race, [goal.candidate for goal in goals], *doubts),
    )


def sample_positions(
    race: Race, candidate: int, sampler: str, settings: Settings, predictive: bool
) -> PositionPosterior:
    lower, upper = race.lower[candidate], race.upper[candidate]
    support = payoff_for(race.electorate, race.positions, candidate)
    # The prior's covariance, on the logit scale; the share is seldom much sharper.
    covariance = np.eye(len(lower)) * np.pi**2 / 3
    target = Target(log_parts, (support, lower, upper), np.zeros(len(lower)), covariance)
    chains = run_chains(target, sampler, settings)
    draws = lower + (upper - lower) * expit(chains.positions)

    def shares_with(position: np.ndarray) -> np.ndarray:
        positions = race.positions.copy()
        positions[candidate] = position
        return race.shares(positions)

    at_mean = race.positions.copy()
    at_mean[candidate] = draws.mean(axis=(0, 1))
    common = _common(race, [candidate], *chains.warnings)
    common |= posterior_fields(
        {"position": draws, "share": _response.payoffs(support, draws)},
        sample_stats=chains.stats,
        dims={"position": ["issue"], "shares": ["candidate"]},
        coords={"issue": race.issues, "candidate": race.candidates},
        warnings=common["warnings"],
        posterior_predictive={"shares": np.apply_along_axis(shares_with, -1, draws)}
        if predictive
        else {},
    )
    return PositionPosterior(
        model="Spatial competition",
        sampler=sampler,
        candidate=race.candidates[candidate],
        positions=race.frame(at_mean),
        _shares=shares_table(race, at_mean),
        **common,
    )
