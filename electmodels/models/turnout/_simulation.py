"""New answers for a survey's respondents, drawn from the program."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpyro import handlers

from electmodels._errors import InputError, listing, unknown
from electmodels._runtime import float64, key_from
from electmodels.models.turnout._parameters import Parameters
from electmodels.models.turnout._problem import Problem
from electmodels.models.turnout._program import program
from electmodels.models.turnout._respondents import UNKNOWN


@float64
def simulate(problem: Problem, seed: int, params: Mapping[str, float] | None) -> pd.DataFrame:
    asked, parameters = problem.asked, problem.parameters
    sites = {} if params is None else _sites(parameters, params)
    seeded = handlers.substitute(handlers.seed(program, key_from(seed)), data=sites)
    survey_only = problem.data._replace(validation=None, area_turnout=None)
    trace = handlers.trace(seeded).get_trace(problem.layout, parameters, survey_only, False)

    def answers(site: str) -> np.ndarray:
        codes = np.array(trace[site]["value"], int)
        return codes if asked.categories is None else pd.Index(asked.categories)[codes].to_numpy()

    truth = answers("truth")
    table = problem.survey.rows.assign(
        **{asked.answer: answers("reported"), f"true_{asked.answer}": truth}
    )
    if asked.has_validated_subset:
        table[asked.truth] = pd.Series(truth).where(problem.survey.truth != UNKNOWN).array
    elif asked.truth in table:  # it belongs to the old answers
        table = table.drop(columns=asked.truth)
    return table


def _sites(parameters: Parameters, params: Mapping[str, float]) -> dict[str, Any]:
    names, given = parameters.main_names, dict(params.items())
    for name in given:
        if name not in names:
            raise unknown("parameter", name, names)
    if absent := [name for name in names if name not in given]:
        raise InputError(f"params lacks {listing(absent)}.")
    values = pd.to_numeric(pd.Series(given), errors="coerce").astype(float)
    wrong = ~np.isfinite(values) | (values.index.isin(parameters.names("sd")) & (values <= 0))
    if wrong.any():
        raise InputError(
            f"params must be finite numbers, with positive standard deviations: see "
            f"{listing(values.index[wrong])}."
        )
    natural = values.reindex(parameters.names(), fill_value=0.0).to_numpy()
    position = parameters.position(natural)
    sites = {}
    for variable, span in parameters.spans.items():
        if variable == "sd":
            sites[variable] = natural[span]
        elif variable == "imputation":  # each covariate from its own observed distribution
            sites[variable] = parameters.start[span]
        elif variable != "effect":
            sites[f"{variable}_standardised"] = position[span]
    return sites
