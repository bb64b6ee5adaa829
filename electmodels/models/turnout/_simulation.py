"""New answers for a survey's respondents, drawn from the program."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from electmodels._errors import check_positive
from electmodels._late import numpyro
from electmodels._runtime import float64, key_from
from electmodels.data._parameters import parameter_values, with_params
from electmodels.models.turnout._parameters import Parameters
from electmodels.models.turnout._program import program
from electmodels.models.turnout._respondents import UNKNOWN
from electmodels.models.turnout._study import Study


@float64
def simulate(study: Study, seed: int, params: Mapping[str, float] | None) -> pd.DataFrame:
    asked, parameters = study.asked, study.parameters
    sites = {} if params is None else _sites(parameters, params)
    seeded = numpyro.handlers.substitute(numpyro.handlers.seed(program, key_from(seed)), data=sites)
    survey_only = study.data._replace(validation=None, area_turnout=None)
    trace = numpyro.handlers.trace(seeded).get_trace(
        survey_only, parameters.prior, study.layout, observed=False, standardised=True
    )

    def answers(site: str) -> np.ndarray:
        codes = np.array(trace[site]["value"], int)
        return codes if asked.categories is None else pd.Index(asked.categories)[codes].to_numpy()

    truth = answers("truth")
    table = study.survey.rows.assign(
        **{asked.answer: answers("reported"), f"true_{asked.answer}": truth}
    )
    if asked.has_validated_subset:
        table[asked.truth] = pd.Series(truth).where(study.survey.truth != UNKNOWN).array
    elif asked.truth in table:  # it belongs to the old answers
        table = table.drop(columns=asked.truth)
    values = np.concatenate([trace[name]["value"] for name in parameters.main_variables])
    return with_params(table, parameters.main_names, values)


def _sites(parameters: Parameters, params: Mapping[str, float]) -> dict[str, np.ndarray]:
    values = pd.Series(parameter_values(params, parameters.main_names), parameters.main_names)
    for name in parameters.names("sd"):
        check_positive(f"In params, {name}", float(values[name]))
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
