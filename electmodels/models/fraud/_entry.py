"""The fraud mixture for the demo and for recipes."""

from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_count, check_option
from electmodels.models._catalogue import Demo, Entry, against_truth, with_options_of
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._baselines import BASELINES
from electmodels.models.fraud._groups import FraudGroups, collect
from electmodels.models.fraud._model import FraudMixture
from electmodels.models.fraud._simulation import checked_point, simulated_columns
from electmodels.models.fraud._wording import shown

_FRAUD = {"f_incremental": 0.15, "f_extreme": 0.02, "alpha": 1.5, "theta": 0.4}
_CENTRES = {"tau": 0.58, "nu": 0.42}
TRUTH = {
    "normal": _FRAUD | _CENTRES | {"sigma_tau": 0.07, "sigma_nu": 0.09},
    "robust": _FRAUD
    | _CENTRES
    | {"sigma_tau": 0.25, "sigma_nu": 0.35, "rho": 0.2, "df_tau": 5.0, "df_nu": 7.0},
}


@with_options_of(FraudMixture)
def build(
    table: pd.DataFrame,
    *,
    eligible: str = "eligible",
    valid: str = "valid",
    leader: str | list[str] = "leader",
    **options: Any,
) -> FraudMixture:
    return FraudMixture(table, eligible=eligible, valid=valid, leader=leader, **options)


@with_options_of(FraudMixture.fit)
def fit_by(model: FraudMixture, *, by: str | list[str], **options: Any) -> FraudGroups:
    return model.fit_by(by, progress=False, **options)


def simulate(
    *,
    seed: int = 0,
    units: int = 2000,
    districts: int = 1,
    honest_districts: int = 0,
    baseline: str = "robust",
    params: dict[str, float] | None = None,
) -> dict[str, pd.DataFrame]:
    """``units`` stations in all, dealt over the districts, of which the first few have no fraud.

    ``params`` replaces some of the values in TRUTH.
    """
    check_count("seed", seed, least=0)
    check_count("units", units)
    check_count("districts", districts)
    check_count("honest_districts", honest_districts, least=0)
    check_option("baseline", baseline, BASELINES)
    if not honest_districts <= districts <= units:
        raise InputError("honest_districts cannot exceed districts, nor districts exceed units.")
    generator, truth = np.random.default_rng(seed), TRUTH[baseline]
    point = checked_point(BASELINES[baseline], truth | (params or {}), list(truth), np.zeros(0))
    district = np.arange(units) * districts // units
    points = np.repeat(point[:, None], units, axis=1)
    points[:2, district < honest_districts] = 0
    eligible = np.round(generator.lognormal(np.log(1000), 0.4, units))
    registers = Units(eligible, 0 * eligible, 0 * eligible, np.zeros((units, 0)), np.ones(units))
    columns = simulated_columns(BASELINES[baseline], points, registers, generator)
    names = np.array([f"D{number + 1:0{len(str(districts))}}" for number in range(districts)])
    table = pd.DataFrame({"district": names[district], "eligible": eligible.astype(int)} | columns)
    return {"data": table}


def demo(seed: int) -> Demo:
    table = simulate(seed=seed, units=6000)["data"]
    result = build(table).fit()
    share = table["true_fraud_votes"].sum() / table["valid"].sum()
    estimates = pd.concat([result.totals().loc[["fraud_share"]], result.summary()])
    return Demo(
        description="A simulated election of 6,000 polling stations, with fraud at 17% of them.",
        result=result,
        comparison=shown(against_truth(estimates, {"fraud_share": share} | TRUTH["robust"])),
    )


ENTRY = Entry(
    question="Do polling-station returns show a pattern of fraud, and how many votes did it move?",
    build=build,
    methods={"fit": FraudMixture.fit, "fit_by": fit_by, "sample": FraudMixture.sample},
    simulate=simulate,
    demo=demo,
    collect=collect,
)
