"""The NumPyro program: who truly voted, and what they then told the interviewer."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from electmodels._late import dist, numpyro
from electmodels._types import Array
from electmodels.models.turnout._arrays import Layout, Observed, Sample
from electmodels.models.turnout._likelihood import (
    answer_table,
    area_means,
    at_least_tiny,
    by_completion,
    position_of,
)
from electmodels.models.turnout._respondents import UNKNOWN


class Prior(NamedTuple):
    """Normal priors of standardised coefficients, which ``units`` takes to the data's units."""

    mean: Annotated[Array, "fixed"]
    scale: Annotated[Array, "fixed"]
    units: Annotated[Array, "fixed fixed"]
    sd_scale: Array
    sd_of: Annotated[Array, "intercept"]


def program(
    data: Observed, prior: Prior, layout: Layout, observed: bool = True, standardised: bool = False
) -> None:
    """With ``standardised``, each equation's latent site is on that scale, as NUTS prefers."""
    position = position_of(layout, data, _sample_parameters(prior, layout, standardised))
    survey = _sample_answers("", layout, data.survey, position, observed, data.odds)
    if data.validation is not None:
        _sample_answers("validation_", layout, data.validation, position, observed)
    if data.area_turnout is not None:
        expected = area_means(layout, data._replace(survey=survey), position)
        numpyro.sample(
            "area_turnout",
            dist.Normal(expected, data.area_error).to_event(1),
            obs=data.area_turnout if observed else None,
        )


def _sample_parameters(prior: Prior, layout: Layout, standardised: bool) -> jax.Array:
    values, first = list[ArrayLike](), 0
    for name, size in layout.sites:
        span, first = slice(first, first + size), first + size
        mean, scale, units = prior.mean[span], prior.scale[span], prior.units[span, span]
        if name == "sd":
            value = numpyro.sample(
                name, dist.HalfNormal(jnp.full(size, prior.sd_scale)).to_event(1)
            )
        elif name == "effect":
            sds = jnp.asarray(values[-1])[prior.sd_of]
            value = numpyro.sample(name, dist.Normal(0, sds).to_event(1))
        elif name == "imputation":
            value = numpyro.sample(name, dist.Normal(mean, scale).to_event(1))
        elif standardised:
            scores = numpyro.sample(f"{name}_standardised", dist.Normal(mean, scale).to_event(1))
            value = numpyro.deterministic(name, units @ scores)
        else:
            root = units * scale
            value = numpyro.sample(name, dist.MultivariateNormal(units @ mean, root @ root.T))
        values.append(value)
    return jnp.concatenate(values)


def _sample_answers(
    prefix: str,
    layout: Layout,
    sample: Sample,
    position: jax.Array,
    observed: bool,
    odds: Array | None = None,
) -> Sample:
    """Score or draw one sample's answers, and give the sample with those answers."""
    joint, covariate_logs = answer_table(layout, sample, position, odds)
    respondents = len(sample.weight)
    given_truth, given_report = sample.truth, sample.reported
    if sample.covariates is not None:
        xp = np if isinstance(sample.truth, np.ndarray) else jnp
        first = xp.searchsorted(sample.covariates.row[:-1], np.arange(respondents))
        given_truth, given_report = sample.truth[first], sample.reported[first]

    def answer(name: str, chances: Sequence[ArrayLike], given: Array) -> Array:
        if not observed:
            return numpyro.sample(prefix + name, _one_of(chances))
        if not isinstance(given, np.ndarray) or (given != UNKNOWN).any():
            with numpyro.handlers.mask(mask=given != UNKNOWN):
                numpyro.sample(prefix + name, _one_of(chances), obs=given.clip(0))
        return given

    with (
        numpyro.plate(f"{prefix}respondent", respondents),
        numpyro.handlers.scale(scale=sample.weight),
    ):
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


def _one_of(chances: Sequence[ArrayLike]) -> "dist.Distribution":
    """The distribution with probabilities in these proportions."""
    floored = [at_least_tiny(chance) for chance in chances]
    shares = jnp.stack(floored, axis=-1) / jnp.asarray(sum(floored))[:, None]
    if len(chances) == 2:
        return dist.Bernoulli(shares[:, 1], validate_args=False)
    return dist.Categorical(shares, validate_args=False)
