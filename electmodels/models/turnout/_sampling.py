"""Running the sampler, and turning its positions into a labelled posterior."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from electmodels._runtime import key_from
from electmodels._types import Array, Tree
from electmodels.engine._intercept_sampling import draw
from electmodels.engine._results import Unsaved
from electmodels.engine._sampling import Request
from electmodels.engine._uncertainty import Quantity, evaluated
from electmodels.models.turnout._arrays import condensed, padded
from electmodels.models.turnout._problem import multilevel
from electmodels.models.turnout._quantities import answer_logs, predicted_reports
from electmodels.models.turnout._results import TurnoutPosterior
from electmodels.models.turnout._study import Study
from electmodels.models.turnout._wording import model_name
from electmodels.results._posterior import posterior_fields


def sample(study: Study, request: Request) -> TurnoutPosterior:
    parameters, survey = study.parameters, study.survey
    model = multilevel(study, True, request.priors)
    shorter = jax.tree.leaves((condensed(study.data, study.layout), parameters.prior))
    chains, values = draw(model, shorter, request)
    natural = np.dstack([np.delete(values, model.sd_span, axis=-1), values[..., model.sd_span]])
    flat = parameters.position(natural.reshape(-1, natural.shape[-1]))

    def by_respondent(function: Callable[..., Array], items: Tree) -> dict[str, np.ndarray]:
        rows = evaluated(Quantity(function, study.layout), items, (padded(study.data),))
        return {"reported": rows[:, : len(survey.weight)].reshape(*values.shape[:2], -1)}

    groups = {}
    if request.log_likelihood:
        groups["log_likelihood"] = by_respondent(answer_logs, flat)
    if request.predictive:
        keys = jax.random.split(
            jax.random.fold_in(key_from(request.settings.seed), 2**31), len(flat)
        )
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
        sampler=request.sampler,
        dropped=study.dropped,
        _asked=study.asked,
        _source=None if request.priors is None else Unsaved.of(model.problem),
        **fields,
    )
    vars(posterior)["_study"] = study
    return posterior
