"""From units to a ``FraudFit``: the maximum, its standard errors, and every doubt about it."""

from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from electmodels._errors import BoundaryWarning, IdentificationWarning, InputError, listing
from electmodels._types import Priors
from electmodels.engine._results import Unsaved
from electmodels.fitting._covariance import invert_information, transformed_covariance
from electmodels.fitting._solution import convergence_warnings
from electmodels.models.fraud import _quantities
from electmodels.models.fraud._adequacy import misfit_warnings
from electmodels.models.fraud._baselines import Baseline
from electmodels.models.fraud._estimation import DEFAULT_STARTS, Estimator
from electmodels.models.fraud._results import FraudFit
from electmodels.models.fraud._returns import Selection
from electmodels.models.fraud._risk import fitted_effects
from electmodels.models.fraud._significance import p_values
from electmodels.models.fraud._wording import MODEL

_MATERIAL_SHARE = 0.01
_NEARLY_AS_LIKELY = 2.0  # in log-likelihood


class Options(NamedTuple):
    """Those of ``FraudMixture.fit``."""

    prior: bool
    priors: Priors
    method: str
    starts: int


def fit_selection(
    baseline: Baseline, selection: Selection, options: Options, probes: int = DEFAULT_STARTS
) -> FraudFit:
    """Fit quietly. Call this in float64."""
    prior, priors, method, starts = options
    estimator = Estimator.of(baseline, selection, prior, priors)
    units, spreads, baseline = selection.units, selection.spreads, estimator.baseline
    maximum, (free, information, vote_gradients) = estimator.confirmed(
        estimator.maximum(starts, probes, method)
    )
    point, loglik = maximum.point, float(maximum.results.loglik.sum())
    if not np.isfinite(loglik):
        raise InputError("The likelihood of these counts is not finite. Check the columns.")
    names = pd.Index(selection.names(baseline))
    undefined = estimator.undefined(point)

    covariance, unidentified = invert_information(information, list(names), free)
    covariance[~free] = covariance[:, ~free] = 0  # the other errors hold these where they are
    # The imaginary part of a complex step is the derivative, with no cancellation.
    jacobian = baseline.natural(point[:, None] + 1e-20j * np.eye(len(point)), spreads).imag / 1e-20
    natural_covariance = transformed_covariance(jacobian, covariance)
    natural_covariance[~free] = natural_covariance[:, ~free] = np.nan

    of_parameters = transformed_covariance(vote_gradients, covariance)
    votes_covariance = _quantities.votes_covariance(units, maximum.results, of_parameters, point)
    results = _quantities.unit_results(units, maximum.results)
    *_, p_value = p_values(
        baseline.name, maximum.likelihood_ratio, len(units.valid), baseline.risks
    ).values()
    share = float(_quantities.moved(units, maximum.results).sum() / units.valid.sum())
    misfit = misfit_warnings(baseline, point, units)
    return FraudFit(
        model=MODEL,
        method="MAP" if prior else "maximum likelihood",
        params=pd.Series(
            np.where(undefined, np.nan, baseline.natural(point, spreads)), names, name="estimate"
        ),
        covariance=pd.DataFrame(natural_covariance, names, names),
        loglik=loglik,
        converged=maximum.converged,
        n_obs=len(units.valid),
        df=float(len(point) - undefined.sum() - np.sum(point[:2] == 0)),
        baseline=baseline.name,
        leader=selection.leader,
        likelihood_ratio=maximum.likelihood_ratio,
        p_value=p_value,
        fraud_share=share,
        units=selection.table(results),
        _point=point,
        _null_point=maximum.null,
        _covariates=selection.in_table_order(units.covariates.T).T,
        _votes_covariance=votes_covariance,
        _starts=starts,
        _spreads=spreads,
        _source=None if priors is None else Unsaved.of(cast(Any, estimator.own_priors)),
        em_history=estimator.em_history if method == "em" else None,
        risk_effects=fitted_effects(baseline, selection, point, covariance, free),
        dropped=selection.dropped,
        warnings=(
            *selection.warnings,
            *misfit,
            *_start_warnings(share, estimator.other_modes(point), fits=not misfit),
            *convergence_warnings(maximum.converged, "Use more starts, or prior=True."),
            *_boundary_warnings(np.array(names), point, free, undefined),
            *unidentified,
        ),
    )


def _start_warnings(share: float, modes: np.ndarray, *, fits: bool) -> list[IdentificationWarning]:
    """Under a model that does not fit, the likelihood is no judge between modes."""
    gaps, gains = modes.T
    rivals = (np.abs(gaps) > _MATERIAL_SHARE) & ((gains > -_NEARLY_AS_LIKELY) | (not fits))
    if not rivals.any():
        return []
    best = np.flatnonzero(rivals)[np.argmax(gains[rivals])]
    return [
        IdentificationWarning(
            f"The result depends on the starts: another start ends with about "
            f"{max(share + gaps[best], 0):.0%} of the votes in the pattern, at a "
            f"{'higher' if gains[best] > 0 else 'lower'} likelihood. Use more starts, and rely on "
            "neither figure alone."
        )
    ]


def _boundary_warnings(
    names: np.ndarray, point: np.ndarray, free: np.ndarray, undefined: np.ndarray
) -> list[BoundaryWarning]:
    vanished = (np.arange(len(point)) < 2) & (point == 0)
    bounded = ~(free | undefined | vanished)
    messages = []
    if vanished.any():
        lost = f", and {listing(names[undefined])} with it" if undefined.any() else ""
        messages.append(
            f"The estimate of {listing(names[vanished])} is zero, so the fit drops that "
            f"part of the mixture{lost}. sample() gives an upper limit."
        )
    if bounded.any():
        messages.append(
            f"The estimate of {listing(names[bounded])} lies on a bound: it has no standard error, "
            "and the other intervals take it as known. sample() does not."
        )
    return [BoundaryWarning(message) for message in messages]
