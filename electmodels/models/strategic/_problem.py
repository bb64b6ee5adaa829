"""The mixture as the engine's problem: its coordinates, its priors and the paper's search."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from electmodels._types import Priors
from electmodels.engine._problem import Problem, Search
from electmodels.fitting._batching import bucket_size
from electmodels.models.strategic._arrays import Electorate
from electmodels.models.strategic._kernel import ClosedForm
from electmodels.models.strategic._program import Prior, program

EM_STEPS = 3
_MAX_MODE_MOVE = 2.0  # a longer step could land where the mode's likelihood is flat


class PriorScales(NamedTuple):
    """Prior standard deviations of the coefficients of standardised predictors."""

    preference: float = 5.0
    mode: float = 2.5


def standardising_basis(electorate: Electorate) -> np.ndarray:
    """Preferences are scaled by their spread within choice sets, and mode predictors centred."""
    weights, available = electorate.weights / electorate.weights.sum(), electorate.considered[0]
    sizes = available.sum(axis=0)
    spreads = np.ones(len(electorate.attributes))
    for term, values in enumerate(electorate.attributes):
        deviations = (values - (values * available).sum(axis=0) / sizes) * available
        spreads[term] = np.sqrt((deviations**2).sum(axis=0) / sizes @ weights) or 1.0

    traits = electorate.traits
    has_intercept = len(traits) > 0 and (traits[0] == 1).all()
    means = traits @ weights * has_intercept
    means[:1] = 0
    of_mode = np.diag(((traits - means[:, None]) ** 2 @ weights) ** -0.5)
    of_mode[:1] -= means * np.diag(of_mode)
    return block_diag(np.diag(1 / spreads), *[of_mode] * (len(electorate.considered) - 1))


def prior_of(electorate: Electorate, basis: np.ndarray, scales: PriorScales) -> Prior:
    """Independent on the standardised scale."""
    terms, traits = len(electorate.attributes), len(electorate.traits)
    of_mode = scales.mode * basis[terms : terms + traits, terms : terms + traits]
    return Prior(scales.preference * np.diag(basis)[:terms], of_mode @ of_mode.T)


def problem_of(
    electorate: Electorate,
    names: list[str],
    scales: PriorScales,
    *,
    inflation: np.ndarray | float = 1.0,
    priors: Priors = None,
    padded: bool = True,
) -> Problem:
    """A conditional logit, which takes every voter to be sincere, starts the EM steps."""
    basis, voters = standardising_basis(electorate), len(electorate.vote)
    modes, is_mode = len(electorate.considered), np.arange(len(basis)) >= len(electorate.attributes)
    size = bucket_size(voters) if padded else voters
    return Problem.of(
        program,
        (electorate.padded(size), prior_of(electorate, basis, scales)),
        basis * inflation,
        names=names,
        rows=voters,
        padding=size - voters,
        is_weighted=electorate.is_weighted,
        kernel=ClosedForm(),
        priors=priors,
        search=Search(
            max_move=np.where(is_mode, _MAX_MODE_MOVE, np.inf),
            reach=_typical_changes(electorate) * np.diag(basis),
            em_steps=EM_STEPS if modes > 1 else None,
            first_memberships=1.0 * (np.arange(modes) == 0)[:, None],
            first_free=~is_mode,
        ),
    )


def _typical_changes(electorate: Electorate) -> np.ndarray:
    """How far one unit of each parameter moves the logit of a typical voter whom it affects."""

    def typical(changes: np.ndarray) -> float:
        return float(np.median(changes[changes > 0])) if changes.any() else 0.0

    available = electorate.considered[0]
    of_preferences = [
        typical(np.where(available, x, -np.inf).max(0) - np.where(available, x, np.inf).min(0))
        for x in electorate.attributes
    ]
    of_mode = [typical(np.abs(z - np.median(z))) or abs(z[0]) for z in electorate.traits]
    return np.array([*of_preferences, *of_mode * (len(electorate.considered) - 1)])
