"""Running the sampler, and turning its positions into a labelled posterior."""

from typing import Any

import jax
import numpy as np

from electmodels._runtime import float64, key_from
from electmodels.fitting._batching import map_in_chunks
from electmodels.models.turnout._arrays import padded
from electmodels.models.turnout._findings import model_name
from electmodels.models.turnout._posterior import TurnoutPosterior
from electmodels.models.turnout._problem import Problem
from electmodels.models.turnout._quantities import answer_logs, predicted_reports
from electmodels.models.turnout._target import build_target, unfold
from electmodels.models.turnout._uncertainty import Quantity
from electmodels.results._posterior import posterior_fields
from electmodels.samplers._chains import check_settings, run_chains
from electmodels.samplers._target import Settings


@float64
def sample(
    problem: Problem, sampler: str, settings: Settings, log_likelihood: bool, predictive: bool
) -> TurnoutPosterior:
    check_settings(sampler, settings)
    parameters, survey = problem.parameters, problem.survey
    target = build_target(problem)
    chains = run_chains(target, sampler, settings)
    positions, log_sds, _ = unfold(chains.positions, target.data[1], np)
    natural = np.concatenate([positions @ parameters.to_natural.T, np.exp(log_sds)], axis=-1)
    flat = positions.reshape(-1, positions.shape[-1])

    def by_respondent(function: Any, items: Any) -> dict[str, np.ndarray]:
        data = padded(problem.data)
        values = map_in_chunks(
            Quantity(function, problem.layout),
            items,
            (data,),
            bytes_per_item=200 * len(data.survey.truth),
        )
        return {"reported": values[:, : len(survey.weight)].reshape(*positions.shape[:2], -1)}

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
        warnings=(*problem.warnings, *chains.warnings),
        **groups,
    )
    posterior = TurnoutPosterior(
        model=model_name(problem.asked),
        sampler=sampler,
        dropped=problem.dropped,
        _asked=problem.asked,
        **fields,
    )
    vars(posterior)["_problem"] = problem
    return posterior
