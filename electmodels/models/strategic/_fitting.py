"""Fits from the engine, with the doubts that only this model can explain."""

import numpy as np
from scipy.special import softmax

from electmodels._errors import (
    BoundaryWarning,
    ElectmodelsWarning,
    IdentificationWarning,
    SeparationWarning,
    listing,
)
from electmodels._runtime import float64
from electmodels._types import Priors
from electmodels.data._columns import dropped_warnings
from electmodels.engine._inference import infer
from electmodels.engine._maximum import maximise
from electmodels.engine._results import Unsaved
from electmodels.models.strategic._arrays import Electorate
from electmodels.models.strategic._results import MODEL, StrategicFit
from electmodels.models.strategic._survey import Survey

_ON_BOUND = 1e-6
# Beyond this standard error of a logit, normal draws put weight where the likelihood has none.
_WIDE = 1.0


@float64
def fit_survey(
    survey: Survey,
    prior: bool = False,
    priors: Priors = None,
    dropped: dict[str, int] | None = None,
) -> StrategicFit:
    """Fit by maximum likelihood, or by MAP. A preference term that is all zero is ignored."""
    problem = survey.problem(priors)
    objective = problem.objective(prior=prior)
    maximum = maximise(problem, objective)
    found = infer(problem, objective, maximum)
    centre, spread = maximum.values, found.fields["covariance"].to_numpy()
    if not prior and (not found.is_regular or _is_wide(survey.electorate, spread)):
        steadied = fit_survey(survey, prior=True)
        centre, spread = steadied._centre, steadied._spread
    return StrategicFit(
        model=MODEL,
        **found.fields,
        em_history=maximum.history,
        dropped=dropped or {},
        warnings=(
            *dropped_warnings(dropped or {}, "voters"),
            *found.warnings,
            *_runaways(survey, maximum.values, found.lost),
            *(doubt for design in survey.designs.values() for doubt in design.warnings),
        ),
        _survey=survey,
        _centre=centre,
        _spread=spread,
        _position=maximum.position,
        _source=None if priors is None else Unsaved.of(problem),
    )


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
