"""The self-tuning tempered sampler, as ``sampler="tempered"`` runs it."""

import dataclasses
from typing import Any, TypeVar

import jax
import numpy as np
from scipy.special import logsumexp, softmax

from electmodels._errors import SamplingWarning
from electmodels._runtime import progress_bar
from electmodels.samplers import _doubts, _warmup
from electmodels.samplers._coupling import CoupledTeam
from electmodels.samplers._draws import Record
from electmodels.samplers._evidence import Bridge, bridge
from electmodels.samplers._ladders import LADDERS, LadderTeam
from electmodels.samplers._peaks import log_terms
from electmodels.samplers._search import Census, take_census
from electmodels.samplers._target import Chains, Evidence, Settings, Target
from electmodels.samplers._terrain import Terrain
from electmodels.samplers._warmup import Team, warmup_draws

T = TypeVar("T", bound=Team)


def warmed_up(kind: type[T], terrain: Terrain, settings: Settings, bar: Any) -> list[T]:
    """The teams of chains. They pool the searches' modes, and share nothing else."""
    count = _team_count(kind, settings)
    search_seed, *seeds = np.random.SeedSequence(settings.seed).spawn(1 + count)
    census = take_census(terrain, np.random.default_rng(search_seed))
    teams = []
    for chains, seed in zip(np.array_split(range(settings.chains), count), seeds, strict=True):
        own = dataclasses.replace(settings, chains=len(chains))
        teams.append(kind(terrain, census, own, seed, bar))
        teams[-1].warm_up()
    return teams


def _team_count(kind: type[Team], settings: Settings) -> int:
    return min(2, settings.chains) if kind is CoupledTeam else 1


def run(target: Target, settings: Settings, jumps: bool = True, gradients: bool = True) -> Chains:
    terrain, kind = Terrain(target, gradients), CoupledTeam if jumps else LadderTeam
    total = _team_count(kind, settings) * warmup_draws(terrain, settings) + settings.draws
    with progress_bar(total, "sampling", settings.progress) as bar:
        teams: list[Any] = warmed_up(kind, terrain, settings, bar)
        record, _, _ = _warmup.run([job for team in teams for job in team.jobs()], settings.draws)
    return _from_coupled(teams, record) if jumps else _from_ladders(teams[0], record)


def _from_coupled(teams: list[CoupledTeam], record: Record) -> Chains:
    census, tally, lead = teams[0].census, record.tally, max(teams, key=lambda t: len(t.peaks))
    owners = np.repeat(np.arange(len(teams)), [len(team.walkers) for team in teams])
    positions, logdensities = record.position.copy(), record.logdensity.copy()
    bridges = []
    for number, team in enumerate(teams):
        own, used = owners == number, team.rungs.used
        positions[own], log_jacobians = team.bent(record.position[own])
        logdensities[own] -= log_jacobians
        tally.offered[own] = team.bent(tally.offered[own])[0]
        bridges.append(bridge(team.rungs.betas[:used], tally.log_ratios[own]))

    peaks, masses = lead.peaks, lead.masses
    if census.is_crowded:
        peaks, masses = census.peaks, softmax([peak.log_mass for peak in census.peaks])
    labels = log_terms(peaks, masses, positions).argmax(axis=-1)
    offered = log_terms(peaks, masses, tally.offered).argmax(axis=-1)
    rungs = np.array([teams[owner].rungs.used for owner in owners])[:, None] + 0 * labels
    stats = _stats(record, logdensities, labels) | {
        "acceptance_rate": tally.acceptance_rate,
        "accepted": tally.accepted,
        "ladder": np.searchsorted(np.unique(rungs), rungs),
        "max_temperature": np.full(labels.shape, np.inf),
        "n_rungs": rungs,
        "curvature": _curvatures(teams, owners, record.position),
        "crossed": tally.accepted & (offered[..., 0] != offered[..., 1]),
        "round_trips": tally.round_trips,
    }

    doubts = [
        *_doubts.of_search(census),
        *_doubts.of_teams(bridges, [logdensities[owners == n] for n in range(len(teams))]),
    ]
    if not census.is_crowded:
        doubts += _doubts.of_visits(labels, masses)
        doubts += _doubts.of_lost_modes(census.peaks, positions, bridges[0].estimate)
    if any(team.warp and team.warp.log_scale.any() for team in teams):
        doubts += _doubts.of_neck(logdensities, owners)
    of_travel = list(_doubts.of_round_trips(tally.round_trips.sum(axis=1)))
    if short := [team.rungs.used for team in teams if team.lacks_rungs]:
        of_travel += _doubts.of_rungs(short[0])
    # Within one mode the draws rest on local moves, and only the evidence on the tempering.
    if len(peaks) > 1:
        doubts, of_travel = doubts + of_travel, []
    return _chains(positions, stats, doubts, _pooled(bridges, of_travel), census)


def _from_ladders(team: LadderTeam, record: Record) -> Chains:
    trip, labels = record.transition, team.labels(record.position)
    stats = _stats(record, record.logdensity, labels) | {
        "acceptance_rate": trip.acceptance_rate,
        "accepted": trip.is_accepted,
        "ladder": trip.ladder,
        "max_temperature": trip.max_temperature,
        "n_rungs": np.full_like(trip.ladder, team.ladders.num_rungs),
        "curvature": trip.curvature,
        "crossed": labels != team.labels(record.start),
    }
    doubts = [
        *_doubts.of_search(team.census),
        *_doubts.of_hot_ladders(trip.is_accepted[trip.ladder > (LADDERS - 1) / 2]),
        *_doubts.of_visits(labels, team.masses),
        *(_doubts.of_rungs(team.ladders.num_rungs) if team.lacks_rungs else ()),
    ]
    # One bridge, straight from fresh draws of the reference to the chains' draws.
    modes = jax.tree.map(jax.numpy.asarray, team.jobs()[0][1].modes)
    keys = jax.random.split(jax.random.key(team.rng.integers(2**31)), labels.shape)
    fresh = np.asarray(jax.jit(jax.vmap(jax.vmap(modes.draw)))(keys))
    points = np.stack([record.position, fresh], axis=2)
    log_references = logsumexp(log_terms(team.peaks, team.weights, points), axis=-1)
    bridges = [bridge(np.array([1.0, 0.0]), team.terrain.heights(points) - log_references)]
    return _chains(record.position, stats, doubts, _pooled(bridges, []), team.census)


def _stats(record: Record, logdensities: np.ndarray, labels: np.ndarray) -> dict[str, np.ndarray]:
    tally = record.tally
    return {
        "lp": logdensities,
        "diverging": tally.diverging,
        "mode": labels,
        "n_steps": tally.evaluations,
    }


def _curvatures(teams: list[CoupledTeam], owners: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The log density's bend at each draw, along one fixed direction of the heaviest mode."""
    bends = []
    for owner, draws in zip(owners, positions, strict=True):
        terrain, root = teams[owner].terrain, teams[owner].peaks[0].root
        offset = 0.1 * root.sum(axis=1) / np.sqrt(terrain.size)
        before, at, after = terrain.heights(np.stack([draws - offset, draws, draws + offset]))
        bends.append(np.minimum(np.abs(before + after - 2 * at) / 0.1**2, 1e12))
    return np.array(bends)


def _pooled(bridges: list[Bridge], doubts: list[str]) -> Evidence:
    estimates, errors, _ = np.transpose(bridges)
    std_error = float(np.linalg.norm(errors) / len(bridges))
    doubts = [*doubts, *_doubts.of_evidence(bridges, std_error)]
    return Evidence(float(estimates.mean()), std_error, tuple(doubts))


def _chains(
    positions: np.ndarray,
    stats: dict[str, np.ndarray],
    doubts: list[str],
    evidence: Evidence,
    census: Census,
) -> Chains:
    unseen = census.unseen
    if census.is_capped or census.is_dense:  # the searches were cut short, but the total is known
        found = logsumexp([peak.log_mass for peak in census.peaks])
        unseen = 1 - float(np.exp(min(0, found - evidence.estimate)))
    return Chains(positions, stats, tuple(map(SamplingWarning, doubts)), evidence, unseen)
