"""Estimates from the engine, in the terms of this model."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from electmodels._errors import ElectmodelsWarning
from electmodels._runtime import float64
from electmodels.engine._mode import Mode, covariances, find_mode
from electmodels.engine._uncertainty import Uncertainty
from electmodels.fitting._covariance import transformed_covariance
from electmodels.models.turnout._problem import Priors, multilevel
from electmodels.models.turnout._study import Study


class Estimates(NamedTuple):
    """``params`` and ``covariance`` are in the data's units, and ``uncertainty`` standardised."""

    mode: Mode
    params: pd.Series
    covariance: pd.DataFrame
    design_effects: pd.Series | None
    uncertainty: Uncertainty
    warnings: list[ElectmodelsWarning]


@float64
def estimate(study: Study, prior: bool, priors: Priors = None) -> Estimates:
    model, parameters = multilevel(study, prior, priors), study.parameters
    mode = find_mode(model)
    advice = "Use prior=True, or simplify the misreport formulas."
    covariance, plain, of_sds, doubts = covariances(model, mode, advice)
    values = np.delete(mode.maximum.values, model.sd_span)
    slopes = np.delete(mode.maximum.jacobian, model.sd_span, axis=0)
    natural, position = transformed_covariance(slopes, covariance), mode.maximum.position
    if priors is not None:  # one that confines a coefficient changes the engine's coordinates
        position = parameters.position(values)
        covariance = transformed_covariance(parameters.position(slopes.T).T, covariance)
    names, main = parameters.names(), parameters.main_names
    design_effects = None
    if study.designs:
        ratios = np.diag(natural) / np.diag(transformed_covariance(slopes, plain))
        design_effects = pd.Series(ratios, names[: len(ratios)], name="design_effect").reindex(main)
    return Estimates(
        mode,
        pd.Series(np.r_[values, mode.sds], names, name="estimate")[main],
        pd.DataFrame(block_diag(natural, of_sds), names, names).loc[main, main],
        design_effects,
        Uncertainty(position, covariance),
        doubts,
    )
