"""From units to a ``FraudFit``: the maximum, its standard errors, and every doubt about it."""

import numpy as np
import pandas as pd

from electmodels._errors import BoundaryWarning, InputError, listing
from electmodels.fitting._covariance import invert_information, transformed_covariance
from electmodels.fitting._solution import convergence_warnings
from electmodels.models.fraud import _quantities
from electmodels.models.fraud._baselines import Baseline
from electmodels.models.fraud._estimation import Problem
from electmodels.models.fraud._results import FraudFit
from electmodels.models.fraud._returns import Selection
from electmodels.models.fraud._significance import p_values
from electmodels.models.fraud._wording import MODEL


def fit_selection(baseline: Baseline, selection: Selection, prior: bool, starts: int) -> FraudFit:
    """Fit quietly. Call this in float64."""
    units, spreads = selection.units, selection.spreads
    problem = Problem(baseline, units, prior=prior)
    maximum, (free, information, vote_gradients) = problem.confirmed(problem.maximum(starts))
    point, loglik = maximum.point, float(maximum.results.loglik.sum())
    if not np.isfinite(loglik):
        raise InputError("The likelihood of these counts is not finite. Check the columns.")
    names = pd.Index(selection.names([coordinate.name for coordinate in baseline.coordinates]))
    undefined = problem.undefined(point)

    covariance, unidentified = invert_information(information, list(names), free)
    covariance[~free] = covariance[:, ~free] = 0  # the other errors hold these where they are
    # The imaginary part of a complex step is the derivative, with no cancellation.
    jacobian = baseline.natural(point[:, None] + 1e-20j * np.eye(len(point)), spreads).imag / 1e-20
    natural_covariance = transformed_covariance(jacobian, covariance)
    natural_covariance[~free] = natural_covariance[:, ~free] = np.nan

    manufactured, stolen, both = _quantities.moved_covariance(units, maximum.results).sum(axis=1)
    votes_covariance = transformed_covariance(vote_gradients, covariance)
    votes_covariance += [[manufactured, both], [both, stolen]] if point[:2].any() else np.nan
    results = _quantities.unit_results(units, maximum.results)
    *_, p_value = p_values(baseline.name, maximum.likelihood_ratio, len(units.valid)).values()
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
        fraud_share=float(_quantities.moved(units, maximum.results).sum() / units.valid.sum()),
        units=selection.table(results),
        _point=point,
        _null_point=maximum.null,
        _covariates=selection.in_table_order(units.covariates.T).T,
        _votes_covariance=votes_covariance,
        _starts=starts,
        dropped=selection.dropped,
        warnings=(
            *selection.warnings,
            *convergence_warnings(maximum.converged, "Use more starts, or prior=True."),
            *_boundary_warnings(np.array(names), point, free, undefined),
            *unidentified,
        ),
    )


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
