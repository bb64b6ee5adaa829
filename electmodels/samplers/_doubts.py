"""What the tempered sampler checks about its own run. R-hat and divergences are the result's."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import softmax

from electmodels.samplers._evidence import Bridge, mean_error
from electmodels.samplers._peaks import Peak, log_terms
from electmodels.samplers._search import Census

_MOST_UNSEEN = 0.01
_FEWEST_ENTRIES = _FEWEST_TRIPS = 20
_DISAGREEMENT = 4.5  # standard errors
_NECK = 0.01  # the share of a funnel's draws that count as its neck
_LEAST_OVERLAP = 25  # draws
_LARGEST_ERROR = 0.3  # of the log evidence; beyond it the standard error is itself unreliable


def of_search(census: Census) -> Iterator[str]:
    if census.is_dense:  # no list of modes is used: draws from one broad density land in them all
        return
    if census.is_capped:
        yield (
            f"The search stopped at its cap of {len(census.peaks)} modes, so there are more. Only "
            "tempering reaches the others, and it can miss narrow ones. Remove any symmetry from "
            "the model, or compare runs with other seeds."
        )
    elif census.unseen > _MOST_UNSEEN:
        yield (
            f"{census.searches} independent searches kept finding different modes, so about "
            f"{census.unseen:.0%} of the mass may lie in modes that none found. Compare runs with "
            "other seeds and other starts."
        )


def of_lost_modes(peaks: list[Peak], positions: np.ndarray, log_evidence: float) -> Iterator[str]:
    """The search's own weighing of its modes, against the draws: warm-up may have let one go."""
    log_masses = np.array([peak.log_mass for peak in peaks])
    shares = softmax([*log_masses, log_evidence])[:-1]
    labels = log_terms(peaks, shares, positions).argmax(axis=-1)
    visits = np.bincount(labels.ravel(), minlength=len(peaks))
    lost = shares[(visits < shares * labels.size / 50) & (shares * labels.size > 10)].sum()
    if lost > _MOST_UNSEEN:
        yield (
            f"The chains almost never visited modes that the search put at {lost:.0%} of the mass "
            "or more. Use a longer warm-up, and compare runs with other seeds."
        )


def of_visits(labels: np.ndarray, masses: np.ndarray) -> Iterator[str]:
    arrivals = labels[:, 1:][np.diff(labels, axis=1) != 0]
    entries = np.bincount(arrivals, minlength=len(masses))
    # Independent draws would enter a mode of mass m in a share m (1 - m) of their steps.
    needed = np.where((masses > 0.05) & (masses < 0.95), _FEWEST_ENTRIES, 0)
    expected = labels.size * masses * (1 - masses)
    needed = np.maximum(needed, np.minimum(expected / 5 - 4, _FEWEST_ENTRIES))
    if (entries < needed).any():
        yield (
            f"Warm-up found {len(masses)} modes, and the chains entered a large one only "
            f"{entries[entries < needed].min()} times, so the modes' weights are unreliable. "
            "Take more draws."
        )


def of_round_trips(trips: np.ndarray) -> Iterator[str]:
    """``trips`` counts each chain's."""
    if trips.mean() < _FEWEST_TRIPS or not trips.all():
        yield (
            f"The coupled chains made as few as {trips.min()} round trips between the reference "
            "and the target, too few to weigh distant parts of it. Take more draws."
        )


def of_rungs(count: int) -> Iterator[str]:
    yield (
        f"The tempering needs more rungs than its cap of {count}, so it carries few states "
        "between modes. Take more draws and a longer warm-up."
    )


def of_hot_ladders(is_accepted: np.ndarray) -> Iterator[str]:
    if not is_accepted.any():
        yield (
            f"The hot ladders were never accepted in {is_accepted.size:,} tries, so the chains "
            "cannot reach a mode that warm-up missed. Use a longer warm-up and more draws."
        )


def of_teams(bridges: Sequence[Bridge], logdensities: Sequence[np.ndarray]) -> Iterator[str]:
    """Warm-ups that settled on different parts of the target weigh it differently."""
    comparisons = {
        "log evidence": [(one.estimate, one.std_error) for one in bridges],
        "mean log density": [(values.mean(), mean_error(values)) for values in logdensities],
    }
    for name, answers in comparisons.items():
        means, errors = np.transpose(answers)
        if np.ptp(means) > max(_DISAGREEMENT * np.linalg.norm(errors), 0.02):
            yield (
                f"Two independent warm-ups disagree on the {name} ({means[0]:.2f} and "
                f"{means[1]:.2f}), so at least one has missed part of the target. Use a longer "
                "warm-up and more draws."
            )
            return


def of_neck(logdensities: np.ndarray, owners: np.ndarray) -> Iterator[str]:
    """A funnel is densest in its neck, which a poor warp bars or turns into a trap.

    Both show as few arrivals at the densest draws, long before they show in any mean.
    """
    is_deep = logdensities > np.quantile(logdensities, 1 - _NECK)
    for team in np.unique(owners):
        own = is_deep[owners == team]
        arrivals, expected = np.sum(own[:, 1:] & ~own[:, :-1]), _NECK * own.size
        if arrivals < min(0.45 * expected, expected - 2.5 * np.sqrt(expected)):
            yield (
                f"The target is a funnel, and some chains reached its neck only {arrivals} times "
                f"where about {expected:.0f} were due, so small scales may be missing. Use a "
                "non-centred form, or a longer warm-up."
            )
            return


def of_evidence(bridges: Sequence[Bridge], std_error: float) -> Iterator[str]:
    if min(one.overlap for one in bridges) < _LEAST_OVERLAP or not std_error < _LARGEST_ERROR:
        yield (
            "The draws overlap too little with the reference to measure the evidence, or its "
            "error. Take more draws."
        )
