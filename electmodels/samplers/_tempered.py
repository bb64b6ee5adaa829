"""The self-tuning tempered sampler, as ``sampler="tempered"`` runs it."""

import numpy as np

from electmodels._errors import SamplingWarning
from electmodels._runtime import progress_bar
from electmodels.samplers._draws import Record
from electmodels.samplers._target import Chains, Settings, Target
from electmodels.samplers._tuning import LADDERS
from electmodels.samplers._warmup import Sampler

_FEWEST_ENTRIES = 20


def run(target: Target, settings: Settings, jumps: bool = True, gradients: bool = True) -> Chains:
    sampler = Sampler(target, settings, jumps, gradients)
    with progress_bar(sampler.warmup + settings.draws, "sampling", settings.progress) as bar:
        sampler.warm_up(bar)
        record = sampler.draw(settings.draws)
    trip = record.transition
    stats = {
        "lp": record.logdensity,
        "acceptance_rate": trip.acceptance_rate,
        "accepted": trip.is_accepted,
        "ladder": trip.ladder,
        "max_temperature": trip.max_temperature,
        "n_rungs": np.full_like(trip.ladder, sampler.ladders.num_rungs),
        "curvature": trip.curvature,
        "mode": record.mode,
        "crossed": record.mode != record.start_mode,
        "n_steps": record.evaluations.astype(int),
    }
    return Chains(record.position, stats, tuple(doubts(record, sampler.masses)))


def doubts(record: Record, masses: np.ndarray) -> list[SamplingWarning]:
    messages = []
    is_hot = record.transition.ladder > (LADDERS - 1) / 2
    if not record.transition.is_accepted[is_hot].any():
        messages.append(
            f"The hot ladders were never accepted in {is_hot.sum():,} tries, so the chains cannot "
            "reach a mode that warm-up missed. Use a longer warm-up and more draws."
        )
    arrivals = record.mode[:, 1:][np.diff(record.mode, axis=1) != 0]
    entries = np.bincount(arrivals, minlength=len(masses))
    doubtful = (masses > 0.05) & (masses < 0.95) & (entries < _FEWEST_ENTRIES)
    if doubtful.any():
        messages.append(
            f"Warm-up found {len(masses)} modes, and the chains entered a large one only "
            f"{entries[doubtful].min()} times, so the modes' weights are unreliable. "
            "Take more draws."
        )
    return [SamplingWarning(message) for message in messages]
