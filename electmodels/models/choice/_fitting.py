"""From a problem to a ``ChoiceFit``: the maximum, its covariance and every doubt about it."""

import numpy as np
import pandas as pd

from electmodels._errors import IdentificationWarning, SeparationWarning
from electmodels._types import Priors
from electmodels.engine._results import Unsaved
from electmodels.models.choice import _maximum, _multilevel, _search
from electmodels.models.choice._lasso import PenaltyOptions
from electmodels.models.choice._priors import posed_with_prior
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._results import ChoiceFit, point_fields

_ADVICE: dict[type, str] = {
    IdentificationWarning: " They have no standard error.",
    SeparationWarning: " They have no standard error. lasso() and fit(prior=True) stay finite.",
}


def unpenalised_fit(
    problem: Problem,
    prior: bool,
    robust: bool | None,
    priors: Priors = None,
    support: np.ndarray | None = None,
    selection: tuple[PenaltyOptions, float] | None = None,
) -> ChoiceFit:
    design, effects = problem.choices.design, None
    robust = problem.is_weighted or bool(design) if robust is None else bool(robust)
    near, areas, source = None, None, None
    if problem.variant.columns:
        fit, (intercepts, joint) = _multilevel.maximum(problem, prior, priors, robust)
        areas = intercepts, problem.of_params(joint)
    elif priors:
        near = _search.program_start(problem)
        source = Unsaved.of(posed_with_prior(problem, priors=priors, start=near))
        fit = _maximum.posterior_mode(problem, priors, near, robust=robust)
    else:
        start = _search.starting_point(problem, prior)
        fit = _maximum.maximise(problem, start, support=support, prior=prior, robust=robust)
    finer, unsettled = _search.integration_doubts(problem, fit.position, fit.plain)
    if unsettled and (finer_problem := _search.with_more_draws(problem)):
        return unpenalised_fit(finer_problem, prior, robust, priors, support, selection)
    spread, plain = problem.of_params(fit.covariance), problem.of_params(fit.plain)
    unknown = fit.unknown | (np.diag(spread) == 0)
    advice = {} if prior else _ADVICE
    doubts = [type(doubt)(f"{doubt}{advice.get(type(doubt), '')}") for doubt in fit.warnings]
    params = pd.Series(problem.coefficients(fit.position)[problem.free], problem.labels)
    doubts += problem.variant.doubts(
        params, pd.Series(np.diag(spread).clip(0) ** 0.5, params.index)
    )
    doubts += [*unsettled, *_search.search_doubts(problem, prior)]
    if design and robust:
        simple = np.where(unknown, np.nan, np.diag(plain))
        effects = pd.Series(np.diag(spread) / simple, problem.labels, name="design_effect")
        doubts += design.warnings
    method = "MAP" if prior else "maximum likelihood"
    return ChoiceFit(
        **point_fields(problem, fit.position, np.where(unknown | unknown[:, None], np.nan, spread)),
        **problem.result_fields([*doubts, *fit.weak]),
        method=method if selection is None else f"{method} after the {selection[0]}",
        loglik=fit.loglik,
        converged=fit.converged,
        df=fit.df,
        robust=robust,
        design_effects=effects,
        _spread=spread,
        _finer=finer,
        _areas=areas,
        _covariances=(plain, spread),
        _selection=selection,
        _source=source,
    )
