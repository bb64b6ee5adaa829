"""Estimates from the engine, in the terms of this model."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from electmodels._runtime import float64
from electmodels._types import Priors
from electmodels.engine._mode import covariances, find_mode
from electmodels.engine._results import Unsaved
from electmodels.fitting._covariance import transformed_covariance
from electmodels.models.turnout._problem import multilevel
from electmodels.models.turnout._study import Study


@float64
def fit_fields(study: Study, prior: bool, priors: Priors) -> dict[str, Any]:
    """``params`` and ``covariance`` are in the data's units, and the position is standardised."""
    model, parameters = multilevel(study, prior, priors), study.parameters
    mode = find_mode(model)
    advice = "Use prior=True, or simplify the misreport formulas."
    covariance, plain, of_sds, doubts = covariances(model, mode, advice)
    values = np.delete(mode.maximum.values, model.sd_span)
    slopes = np.delete(mode.maximum.jacobian, model.sd_span, axis=0)
    names, main = parameters.names(), parameters.main_names
    simple, drawn = (
        pd.DataFrame(block_diag(transformed_covariance(slopes, each), of_sds), names, names).loc[
            main, main
        ]
        for each in (plain, covariance)
    )
    position = mode.maximum.position
    if priors is not None:  # one that confines a coefficient changes the engine's coordinates
        position = parameters.position(values)
        covariance = transformed_covariance(parameters.position(slopes.T).T, covariance)
    effects = pd.Series(np.diag(drawn) / np.diag(simple), main, name="design_effect")
    effects[parameters.names("sd")] = np.nan
    return {
        "method": "MAP" if prior else "maximum likelihood",
        "params": pd.Series(np.r_[values, mode.sds], names, name="estimate")[main],
        "covariance": drawn,
        "design_effects": effects if study.designs else None,
        "loglik": mode.loglik,
        "converged": mode.converged,
        "n_obs": len(study.survey.weight),
        "df": float(parameters.fixed + len(mode.sds)),
        "dropped": study.dropped,
        "warnings": (*study.warnings, *doubts),
        "_covariances": (simple.to_numpy(), drawn.to_numpy()),
        "_position": position,
        "_position_covariance": covariance,
        "_source": None if priors is None else Unsaved.of(mode.problem),
    }
