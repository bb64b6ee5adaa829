"""The NumPyro program: who truly voted, and what they then told the interviewer."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers

from electmodels.models.turnout._arrays import Data, Layout, Sample
from electmodels.models.turnout._likelihood import (
    answer_table,
    area_means,
    by_completion,
)
from electmodels.models.turnout._parameters import Parameters
from electmodels.models.turnout._respondents import UNKNOWN


def program(layout: Layout, parameters: Parameters, data: Data, observed: bool) -> None:
    position = _sample_parameters(parameters)
    survey = _sample_answers("", layout, data.survey, position, observed)
    if data.validation is not None:
        _sample_answers("validation_", layout, data.validation, position, observed)
    if data.area_turnout is not None:
        expected = area_means(layout, data._replace(survey=survey), position)
        numpyro.sample(
            "area_turnout",
            dist.Normal(expected, data.area_error).to_event(1),
            obs=data.area_turnout if observed else None,
        )


def _sample_parameters(parameters: Parameters) -> jax.Array:
    parts = []
    for variable, span in parameters.spans.items():
        if variable in ("effect", "sd"):
            continue
        prior = dist.Normal(parameters.prior_mean[span], parameters.prior_scale[span]).to_event(1)
        if variable == "imputation":
            parts.append(numpyro.sample(variable, prior))
        else:
            parts.append(numpyro.sample(f"{variable}_standardised", prior))
            numpyro.deterministic(variable, parameters.to_natural[span, span] @ parts[-1])
    if "sd" in parameters.labels:
        scale = jnp.full(len(parameters.labels["sd"]), parameters.sd_scale)
        sd = jnp.asarray(numpyro.sample("sd", dist.HalfNormal(scale).to_event(1)))
        parts.append(numpyro.sample("effect", dist.Normal(0, sd[parameters.sd_of]).to_event(1)))
    return jnp.concatenate(parts)


def _sample_answers(
    prefix: str, layout: Layout, sample: Sample, position: jax.Array, observed: bool
) -> Sample:
    """Score or draw one sample's answers, and give the sample with those answers."""
    joint, covariate_logs = answer_table(layout, sample, position)
    respondents = len(sample.weight)
    given_truth, given_report = sample.truth, sample.reported
    if sample.covariates is not None:
        first = np.searchsorted(sample.covariates.row, np.arange(respondents))
        given_truth, given_report = sample.truth[first], sample.reported[first]

    def answer(name: str, chances: list[Any], given: np.ndarray) -> Any:
        if not observed:
            return numpyro.sample(prefix + name, _one_of(chances))
        if (given != UNKNOWN).any():
            with handlers.mask(mask=given != UNKNOWN):
                numpyro.sample(prefix + name, _one_of(chances), obs=np.maximum(given, 0))
        return given

    with numpyro.plate(f"{prefix}respondent", respondents), handlers.scale(scale=sample.weight):
        if observed and sample.covariates is not None:
            numpyro.factor(f"{prefix}covariates", covariate_logs)
        truth = answer("truth", [sum(reports) for reports in joint], given_truth)
        # Where the true answer is unknown, it is summed out.
        possible = [(truth == UNKNOWN) | (truth == k) for k in range(len(joint))]
        chances = [
            sum(jnp.where(possible[k], reports[said], 0) for k, reports in enumerate(joint))
            for said in range(len(joint))
        ]
        reported = answer("reported", chances, given_report)
    return sample._replace(
        truth=by_completion(sample, jnp.where(given_truth == UNKNOWN, UNKNOWN, truth)),
        reported=by_completion(sample, jnp.where(given_report == UNKNOWN, UNKNOWN, reported)),
    )


def _one_of(chances: list[Any]) -> dist.Distribution:
    """The distribution with probabilities in these proportions."""
    total = jnp.maximum(sum(chances), jnp.finfo(chances[0].dtype).tiny ** 0.45)
    if len(chances) == 2:
        return dist.Bernoulli(chances[1] / total, validate_args=False)
    return dist.Categorical(jnp.stack(chances, axis=-1) / total[:, None], validate_args=False)
