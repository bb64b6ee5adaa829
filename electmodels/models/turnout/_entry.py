"""The model as recipes and the demo see it."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from electmodels._errors import InputError, check_count
from electmodels.models._catalogue import Demo, Entry, against_truth, with_options_of
from electmodels.models.turnout import MisreportedTurnout, TurnoutSensitivity
from electmodels.models.turnout._sensitivity import ODDS

TRUTH = pd.Series(
    {
        "intercept": 0.2,
        "age": 0.35,
        "education": 0.45,
        "minority": -0.4,
        "overreport[intercept]": -0.8,
        "overreport[education]": 0.3,
        "overreport[minority]": 0.5,
    }
)


@with_options_of(MisreportedTurnout)
def build(table: pd.DataFrame, **options: Any) -> MisreportedTurnout:
    """TOML has no None, so an empty ``overreport`` or ``misreport`` gives the plain model."""
    for name in options.keys() & {"overreport", "underreport", "misreport"}:
        options[name] = options[name] or None
    return MisreportedTurnout(table, **options)


def sensitivity(
    model: MisreportedTurnout,
    *,
    odds: list[float] | None = None,
    comparisons: list[str] | None = None,
    prior: bool = False,
    level: float = 0.95,
) -> TurnoutSensitivity:
    multiples = ODDS if odds is None else odds
    return model.fit(prior=prior).sensitivity(multiples, comparisons=comparisons or (), level=level)


def simulate(
    *, seed: int = 0, respondents: int = 3000, validated: int = 2000, missing_share: float = 0.0
) -> dict[str, pd.DataFrame]:
    """A survey and a validation study at ``TRUTH``, where minority non-voters over-report more.

    On average ``missing_share`` of both lack their education, more of those who report no vote.
    The survey keeps its true answers in ``validated``, which a fit with ``validation=`` ignores.
    """
    check_count("seed", seed, least=0)
    check_count("respondents", respondents)
    check_count("validated", validated)
    if not 0 <= missing_share <= 0.5:
        raise InputError(f"missing_share must lie between 0 and 0.5, not {missing_share!r}.")
    rng = np.random.default_rng(seed)

    def people(count: int) -> pd.DataFrame:
        age, minority = rng.normal(size=count), rng.binomial(1, 0.25, count)
        education = 0.1 - 0.2 * age - 0.4 * minority + 0.95 * rng.normal(size=count)
        ones = np.ones(count)
        voted = rng.random(count) < ndtr(
            TRUTH.iloc[:4] @ np.stack([ones, age, education, minority])
        )
        boasts = rng.random(count) < ndtr(TRUTH.iloc[4:] @ np.stack([ones, education, minority]))
        reported = voted | boasts
        reticence = np.where(reported, 1.0, 2.5)
        blank = rng.random(count) < missing_share * reticence / reticence.mean()
        return pd.DataFrame(
            {
                "reported": reported.astype(int),
                "validated": voted.astype(int),
                "age": age,
                "education": np.where(blank, np.nan, education),
                "minority": minority,
            }
        )

    return {"data": people(respondents), "validation": people(validated)}


def demo(seed: int) -> Demo:
    tables = simulate(seed=seed)
    result = MisreportedTurnout(
        tables["data"],
        "reported ~ age + education + minority",
        validation=tables["validation"],
        truth="validated",
        overreport="education + minority",
    ).fit()
    return Demo(
        "A simulated survey of 3,000 people in which about a quarter of the non-voters claim a "
        "vote, corrected by a validation study of 2,000 others.",
        result,
        against_truth(result.summary(), TRUTH),
    )


ENTRY = Entry(
    question="Who really voted, when some non-voters tell a survey that they did?",
    build=build,
    methods={
        "fit": MisreportedTurnout.fit,
        "sample": MisreportedTurnout.sample,
        "sensitivity": sensitivity,
    },
    simulate=simulate,
    demo=demo,
)
