"""The audit for the demo and for recipes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from electmodels._errors import InputError, check_count
from electmodels.forensics._model import Forensics
from electmodels.forensics._wording import COMPARED_WITH
from electmodels.models._catalogue import Demo, Entry, with_options_of

PARTIES = ["leader", "left", "liberal"]
_THETA, _ALPHA = 0.35, 1.5
_STATIONS_PER_DISTRICT, _DISTRICTS_PER_REGION = 40, 10


@with_options_of(Forensics)
def build(
    table: pd.DataFrame, *, eligible: str | int = "eligible", valid: str = "valid", **options: Any
) -> Forensics:
    return Forensics(table, eligible=eligible, valid=valid, **options)


def simulate(*, seed: int = 0, units: int = 3000, struck: float = 0.0) -> dict[str, pd.DataFrame]:
    """A country with two kinds of district, and fraud at the share ``struck`` of its stations.

    In a third of the districts turnout and the leader's share are both honestly higher, which a
    pooled mixture reads as fraud.
    """
    check_count("seed", seed, least=0)
    check_count("units", units)
    if not 0 <= struck <= 1:
        raise InputError(f"struck must lie between 0 and 1, not {struck!r}.")
    generator = np.random.default_rng(seed)
    district = np.arange(units) // _STATIONS_PER_DISTRICT
    region, count = district // _DISTRICTS_PER_REGION, district[-1] + 1
    rural = (generator.random(count) < 1 / 3)[district]

    def varying(town: float, country: float) -> np.ndarray:
        of_district = generator.normal(0, 0.12, count)[district]
        return expit(
            np.where(rural, country, town) + of_district + generator.normal(0, 0.15, units)
        )

    eligible = np.round(generator.lognormal(np.where(rural, 6.4, 6.9), 0.3)).astype(int)
    valid = generator.binomial(eligible, varying(0.2, 0.9))
    leader = generator.binomial(valid, varying(-0.5, 0.4))
    left = generator.binomial(valid - leader, varying(0.0, 1.2))
    rivals = np.array([left, valid - leader - left])
    level = _THETA * ndtri(generator.uniform(0.5, ndtr(1 / _THETA), units))
    level *= generator.random(units) < struck
    added, taken = (
        generator.binomial(eligible - valid, level),
        generator.binomial(rivals, level**_ALPHA),
    )
    moved = added + taken.sum(axis=0)
    north, east = np.array([district % _DISTRICTS_PER_REGION, region]) + generator.random(
        (2, units)
    )
    columns = {
        "region": [f"R{number + 1:02}" for number in region],
        "district": [f"D{number + 1:03}" for number in district],
        "eligible": eligible,
        "valid": valid + added,
        **dict(zip(PARTIES, [leader + moved, *(rivals - taken)], strict=True)),
        "lat": 10 + north / 10,
        "lon": 20 + east / 5,
        "true_fraud_votes": moved,
    }
    return {"data": pd.DataFrame(columns)}


def demo(seed: int) -> Demo:
    table = simulate(seed=seed, struck=0.15)["data"]
    audit = build(
        table, parties=PARTIES, areas=["region", "district"], coordinates=["lat", "lon"]
    ).fit()
    shares = audit.ladder.rename(columns={"fraud_share": "estimate"}).iloc[:, :3]
    shares.insert(0, "truth", table["true_fraud_votes"].sum() / table["valid"].sum())
    return Demo(
        description="A simulated country of towns and villages, with fraud at 15% of its 3,000 "
        "polling stations.",
        result=audit,
        comparison=shares.rename(index=COMPARED_WITH).rename_axis("suspect share, against"),
    )


ENTRY = Entry(
    question="Do these returns look like those of a clean election?",
    build=build,
    methods={"fit": Forensics.fit},
    simulate=simulate,
    demo=demo,
)
