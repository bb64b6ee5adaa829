"""The model as plain functions, for recipes and the demo."""

from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_count
from electmodels.data._choices import Choices, choices_from_options
from electmodels.models._catalogue import Demo, Entry, against_truth, with_options_of
from electmodels.models.strategic._examples import draw_election
from electmodels.models.strategic._model import StrategicVoting


@with_options_of(StrategicVoting, choices_from_options)
def build(table: pd.DataFrame, **options: Any) -> StrategicVoting:
    choices, options = choices_from_options(table, **options)
    return StrategicVoting(choices, **options)


def simulate(
    *,
    seed: int,
    voters: int = 3000,
    districts: int = 150,
    distance: float = -4.0,
    mode_intercept: float = -3.0,
    incentives: float = 2.0,
) -> dict[str, pd.DataFrame]:
    """The design of the paper's Appendix B, by its coefficients.

    ``incentives`` is that of both ``closeness`` and ``distance_from_contention``.
    """
    check_count("seed", seed, least=0)
    if not np.isfinite([distance, mode_intercept, incentives]).all():
        raise InputError("distance, mode_intercept and incentives must be finite.")
    mode = (mode_intercept, incentives, incentives)
    election = draw_election(np.random.default_rng(seed), voters, districts, distance, mode)
    return {"data": election.table()}


def demo(seed: int) -> Demo:
    truth = {"distance": -4.0, "mode intercept": -1.0}
    table = simulate(seed=seed, distance=-4.0, mode_intercept=-1.0, incentives=0.0)["data"]
    choices = Choices.from_long(table, voter="voter", alternative="party", chosen="chosen")
    fit = StrategicVoting(choices, preference="distance", viable="viable").fit()
    truth["strategic_share"] = table["strategic"].mean()
    return Demo(
        description=(
            "3,000 simulated voters choose among five parties in 150 districts. About a quarter "
            "consider only the two leading parties. How many deserted their favourite?"
        ),
        result=fit,
        comparison=against_truth(fit._batch_table(), truth),
    )


ENTRY = Entry(
    question="How many people voted strategically, and from which party to which?",
    build=build,
    methods={
        "fit": StrategicVoting.fit,
        "sample": StrategicVoting.sample,
        "predictor_tests": StrategicVoting.predictor_tests,
    },
    simulate=simulate,
    demo=demo,
)
