"""Estimates with their covariance, and the doubts that a maximum raises."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import softmax

from electmodels._errors import (
    BoundaryWarning,
    ElectmodelsWarning,
    IdentificationWarning,
    SeparationWarning,
    listing,
)
from electmodels._runtime import float64
from electmodels.data._columns import dropped_warnings
from electmodels.fitting._batching import bucket_size
from electmodels.fitting._covariance import (
    flat_warnings,
    invert_information,
    sandwich,
    transformed_covariance,
)
from electmodels.fitting._solution import convergence_warnings
from electmodels.models.strategic import _kernel
from electmodels.models.strategic._electorate import Electorate
from electmodels.models.strategic._estimator import Scaling, maximise
from electmodels.models.strategic._results import StrategicFit
from electmodels.models.strategic._survey import Survey

# Newton stops on a slope that runs to infinity once it gains under 1e-9, which leaves a standard
# error above 10,000 on the scale of the logit. A finite maximum is nowhere near this.
_RUNAWAY = 1e3
_ON_BOUND = 1e-6
# Beyond this standard error of a logit, normal draws put weight where the likelihood has none.
_WIDE = 1.0


class PriorScales(NamedTuple):
    """Prior standard deviations of the coefficients of standardised predictors."""

    preference: float = 5.0
    mode: float = 2.5


class Inference(NamedTuple):
    """What a fit reports, and the normal distribution that its bootstrap draws from."""

    fields: dict[str, Any]
    warnings: list[ElectmodelsWarning]
    centre: np.ndarray
    spread: np.ndarray
    history: np.ndarray


def scaling_of(electorate: Electorate, prior: PriorScales | None = None) -> Scaling:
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
    basis = block_diag(np.diag(1 / spreads), *[of_mode] * (len(electorate.considered) - 1))

    is_mode = np.arange(electorate.size) >= len(spreads)
    if prior is None:
        return Scaling(basis, np.zeros(electorate.size))
    return Scaling(basis, np.where(is_mode, prior.mode, prior.preference) ** -2.0)


def infer(survey: Survey, scales: PriorScales, prior: bool) -> Inference:
    """Fit by maximum likelihood, or by MAP. A preference term that is all zero is ignored."""
    electorate, names = survey.electorate, survey.names
    scaling = scaling_of(electorate, scales if prior else None)
    reach = _reach(electorate, scaling)
    if not prior:  # a unit is then as much as a term's own part can show
        scaling = scaling._replace(basis=scaling.basis * survey.inflation)
    maximum = maximise(electorate, scaling)
    params = scaling.basis @ maximum.position

    covariance, _ = invert_information(maximum.information, names, reach > 0)
    lost = (reach > 0) & ~(np.sqrt(np.diag(covariance)) * reach < _RUNAWAY) & (not prior)
    covariance, singular = invert_information(maximum.information, names, (reach > 0) & ~lost)
    errors = np.sqrt(np.diag(covariance)) * np.minimum(reach, 1)
    flat = [] if prior or lost.any() else flat_warnings(errors, names)
    if electorate.is_weighted:
        covariance = _robust(covariance, params, electorate, scaling)
    covariance = transformed_covariance(scaling.basis, covariance)

    centre, spread = params, covariance
    if not prior and (lost.any() or singular or _is_wide(electorate, covariance)):
        steadied = infer(survey, scales, prior=True)
        centre, spread = steadied.centre, steadied.spread
    doubts = [
        *convergence_warnings(
            maximum.converged, "Look for outlying predictors, or use prior=True."
        ),
        *_runaways(survey, params, lost),
        *singular,
        *flat,
        *(doubt for design in survey.designs.values() for doubt in design.warnings),
    ]
    fields = {
        "method": "MAP" if prior else "maximum likelihood",
        "params": pd.Series(params, names, name="estimate"),
        "covariance": pd.DataFrame(covariance, names, names),
        "loglik": float(maximum.loglik),
        "converged": bool(maximum.converged),
        "n_obs": len(survey.voters),
        "df": int(np.sum(reach > 0)),
    }
    return Inference(fields, doubts, centre, spread, maximum.history)


def fit_survey(
    survey: Survey, scales: PriorScales, prior: bool, dropped: dict[str, int]
) -> StrategicFit:
    found = infer(survey, scales, prior)
    return StrategicFit(
        model="Strategic voting",
        **found.fields,
        em_history=found.history,
        _survey=survey,
        _centre=found.centre,
        _spread=found.spread,
        dropped=dropped,
        warnings=(*dropped_warnings(dropped, "voters"), *found.warnings),
    )


def _reach(electorate: Electorate, scaling: Scaling) -> np.ndarray:
    """How far one unit of each coordinate moves the logit of a typical voter whom it affects."""

    def typical(changes: np.ndarray) -> float:
        return float(np.median(changes[changes > 0])) if changes.any() else 0.0

    available = electorate.considered[0]
    of_preferences = [
        typical(np.where(available, x, -np.inf).max(0) - np.where(available, x, np.inf).min(0))
        for x in electorate.attributes
    ]
    of_mode = [typical(np.abs(z - np.median(z))) or abs(z[0]) for z in electorate.traits]
    changes = [*of_preferences, *of_mode * (len(electorate.considered) - 1)]
    return np.array(changes) * np.diag(scaling.basis)


@jax.jit
def _scores(params: jax.Array, electorate: Electorate) -> jax.Array:
    return _kernel.voter_scores(params, _kernel.contrasts_of(electorate))


@float64
def _robust(
    covariance: np.ndarray, params: np.ndarray, electorate: Electorate, scaling: Scaling
) -> np.ndarray:
    """The sandwich. The prior's curvature counts among the scores, so that it still steadies."""
    scores = np.asarray(_scores(params, electorate.padded(bucket_size(len(electorate.vote)))))
    scores = scores.T @ scaling.basis
    return sandwich(covariance, scores.T @ scores + np.diag(scaling.precision))


def _is_wide(electorate: Electorate, covariance: np.ndarray) -> bool:
    """Whether the log odds of a mode are poorly determined for the average voter."""
    traits, weights = electorate.traits, electorate.weights
    moments = (traits * weights) @ traits.T / weights.sum()
    _, positions = electorate.split(np.arange(electorate.size))
    return any(np.sum(covariance[np.ix_(at, at)] * moments) > _WIDE**2 for at in positions)


def _runaways(survey: Survey, params: np.ndarray, lost: np.ndarray) -> list[ElectmodelsWarning]:
    """Why some coordinates have no standard error."""
    electorate = survey.electorate
    preference_names, mode_names = electorate.split(np.array(survey.names, object))
    lost_preferences, lost_modes = electorate.split(lost)
    doubts: list[ElectmodelsWarning] = []
    if lost_preferences.any():
        doubts.append(
            SeparationWarning(
                f"The likelihood has no finite maximum in "
                f"{listing(preference_names[lost_preferences])}: some votes are predicted "
                "perfectly, or a party is never chosen. Remove the term, or use prior=True."
            )
        )
    if not lost_modes.any():
        return doubts

    logits = electorate.split(params)[1] @ electorate.traits
    chances = softmax(np.pad(logits, [(1, 0), (0, 0)]), axis=0)
    culprits = listing(mode_names[lost_modes])
    if chances.min() > _ON_BOUND:
        message = (
            f"The strategic share is not identified: the data do not determine {culprits}. "
            "Simplify the mode formula, or use prior=True."
        )
        return [*doubts, IdentificationWarning(message)]
    labels = ["the strategic mode"] if len(logits) == 1 else [f"mode {m!r}" for m in survey.modes]
    vanishing = chances.max(axis=1) < _ON_BOUND
    if vanishing[1:].any():
        cause = f"{labels[np.argmax(vanishing[1:])]} runs to 0"
    elif vanishing[0]:
        cause = "voting in a strategic mode runs to 1"
    else:
        cause = "a mode runs to 0 or 1 for some voters"
    message = (
        f"The estimate is on its bound: the probability of {cause}, so {culprits} has no finite "
        "estimate or standard error. The intervals of shares rest on the weak prior; prefer "
        "prior=True or sample()."
    )
    return [*doubts, BoundaryWarning(message)]
