"""Running the sampler, and turning its positions into a labelled posterior."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from electmodels._runtime import float64, key_from
from electmodels._types import Array, Tree
from electmodels.engine._intercept_sampling import draw
from electmodels.engine._results import Unsaved
from electmodels.engine._uncertainty import Quantity, evaluated
from electmodels.models.turnout._arrays import condensed, padded
from electmodels.models.turnout._findings import model_name
from electmodels.models.turnout._posterior import TurnoutPosterior
from electmodels.models.turnout._problem import Priors, multilevel
from electmodels.models.turnout._quantities import answer_logs, predicted_reports
from electmodels.models.turnout._study import Study
from electmodels.results._posterior import posterior_fields
from electmodels.samplers._chains import check_settings
from electmodels.samplers._target import Settings


@float64
def sample(
    study: Study,
    priors: Priors,
    sampler: str,
    settings: Settings,
    log_likelihood: bool,
    predictive: bool,
) -> TurnoutPosterior:
    check_settings(sampler, settings)
    parameters, survey = study.parameters, study.survey
    model = multilevel(study, True, priors)
    shorter = jax.tree.leaves((condensed(study.data, study.layout), parameters.prior))
    chains, values = draw(model, shorter, sampler, settings)
    natural = np.dstack([np.delete(values, model.sd_span, axis=-1), values[..., model.sd_span]])
    flat = parameters.position(natural.reshape(-1, natural.shape[-1]))

    def by_respondent(function: Callable[..., Array], items: Tree) -> dict[str, np.ndarray]:
        rows = evaluated(Quantity(function, study.layout), items, (padded(study.data),))
        return {"reported": rows[:, : len(survey.weight)].reshape(*values.shape[:2], -1)}

    groups = {}
    if log_likelihood:
        groups["log_likelihood"] = by_respondent(answer_logs, flat)
    if predictive:
        keys = jax.random.split(jax.random.fold_in(key_from(settings.seed), 2**31), len(flat))
        groups["posterior_predictive"] = by_respondent(predicted_reports, (flat, keys))
    if groups:
        groups["observed_data"] = {
            "reported": np.where(survey.reported < 0, np.nan, survey.reported)
        }
    dims = {variable: [f"{variable}_term"] for variable in parameters.labels}
    coords: dict[str, Any] = {dims[name][0]: labels for name, labels in parameters.labels.items()}
    if survey.rows.index.is_unique:
        coords["respondent"] = survey.rows.index
    fields = posterior_fields(
        {variable: natural[..., span] for variable, span in parameters.spans.items()},
        sample_stats=chains.stats,
        dims=dims | {"reported": ["respondent"]},
        coords=coords,
        warnings=(*study.warnings, *chains.warnings),
        **groups,
    )
    posterior = TurnoutPosterior(
        model=model_name(study.asked),
        sampler=sampler,
        dropped=study.dropped,
        _asked=study.asked,
        _source=None if priors is None else Unsaved.of(model.problem),
        **fields,
    )
    vars(posterior)["_study"] = study
    return posterior
