"""Vote choice for recipes and the demo."""

from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_count, check_option
from electmodels.data._choices import Choices, choices_from_options
from electmodels.engine._path import CRITERIA
from electmodels.models._catalogue import Demo, Entry, against_truth, with_options_of
from electmodels.models.choice._model import VoteChoice
from electmodels.results._result import Result

_PARTIES = ["Left", "Green", "Centre", "Right"]
_POSITIONS = {"taxes": [-2, -1, 0.5, 2], "climate": [-0.5, -2, 0.5, 1.5]}
_FORMULAS: dict[str, Any] = {
    "voter": "age + union + degree + female",
    "specific": "taxes + climate",
}
_VARYING = {issue: issue + "_{}" for issue in _POSITIONS}
_TRUTH = pd.DataFrame.from_dict(
    {
        "intercept": [0.0, -0.4, 0.3, 0.1],
        "age": [0.0, -0.3, 0.0, 0.3],
        "union": [0.9, 0.0, 0.0, -0.9],
        "degree": [0.0, 0.7, 0.0, -0.7],
        "female": [0.0, 0.0, 0.0, 0.0],
        "taxes": [0.6, 0.0, 0.4, 0.6],
        "climate": [0.0, 0.8, 0.0, 0.3],
    },
    orient="index",
    columns=_PARTIES,
)


@with_options_of(VoteChoice, choices_from_options)
def build(table: pd.DataFrame, **options: Any) -> VoteChoice:
    """The options of ``VoteChoice`` and ``Choices``; the column of ids is ``voter_id``."""
    if options.get("chosen") is not None and options.get("voter_id") is None:
        raise InputError("A long table needs voter_id, the column of ids. voter is a formula.")
    choices, options = choices_from_options(table, **options)
    return VoteChoice(choices, **options)


@with_options_of(VoteChoice.lasso)
def lasso(
    model: VoteChoice,
    *,
    criterion: str = "aic",
    folds: int = 10,
    resamples: int = 0,
    refit: bool = False,
    seed: int = 0,
    **options: Any,
) -> Result:
    """The fit that ``criterion`` selects, or with "path" the whole path.

    The fit is bootstrapped if ``resamples`` is above zero, or refitted without the penalty.
    """
    check_option("criterion", criterion, [*CRITERIA, "path"])
    check_count("resamples", resamples, least=0)
    if bool(resamples) + refit + (criterion == "path") > 1:
        raise InputError("Ask for at most one of resamples, refit and criterion = 'path'.")
    path = model.lasso(**options)
    if criterion == "path":
        return path
    best = path.select(criterion, folds=folds, seed=seed)
    if refit:
        return best.refit()
    return best.bootstrap(resamples, seed=seed) if resamples else best


def simulate(*, seed: int = 0, voters: int = 2000) -> dict[str, pd.DataFrame]:
    """A survey of four parties and two issues, in which 13 of 24 candidate effects are zero."""
    check_count("voters", voters)
    check_count("seed", seed, least=0)
    generator = np.random.default_rng(seed)
    columns: dict[str, np.ndarray] = {"age": generator.normal(0, 1.6, voters).round(1)}
    for name, share in {"union": 0.25, "degree": 0.35, "female": 0.5}.items():
        columns[name] = generator.binomial(1, share, voters)
    for issue, positions in _POSITIONS.items():
        own = generator.normal(0, 1.5, voters)
        for party, position in zip(_PARTIES, positions, strict=True):
            perceived = generator.normal(position, 1, voters)
            columns[f"{issue}_{party}"] = -np.abs(own - perceived).round(1)
    choices = Choices.from_wide(pd.DataFrame(columns), alternatives=_PARTIES, varying=_VARYING)
    return {"data": VoteChoice(choices, **_FORMULAS).simulate(seed=seed, params=_TRUTH)}


def demo(seed: int) -> Demo:
    table = simulate(seed=seed)["data"]
    model = VoteChoice(Choices.from_wide(table, "vote", _PARTIES, varying=_VARYING), **_FORMULAS)
    fit = model.lasso().select("aic").bootstrap(200, seed=seed)
    return Demo(
        "The adaptive lasso looks for the 11 real effects among 24 candidates, in a simulated "
        "survey of 2,000 voters and four parties.",
        fit,
        against_truth(fit.summary(), table.attrs["params"]),
    )


ENTRY = Entry(
    question="Which issues and voter traits matter for which party?",
    build=build,
    methods={"fit": VoteChoice.fit, "lasso": lasso, "sample": VoteChoice.sample},
    simulate=simulate,
    demo=demo,
)
