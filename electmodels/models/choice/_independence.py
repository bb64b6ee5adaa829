"""Score tests of the plain logit against nests of two parties and random coefficients.

Each adds one artificial variable to the utilities, and asks whether the votes correlate with the
part of it that the model's terms leave unexplained (McFadden 1987; McFadden and Train 2000).
"""

import itertools

import numpy as np
import pandas as pd
from scipy.special import log_softmax, ndtr

from electmodels._errors import InputError
from electmodels._types import Array
from electmodels.models.choice._maximum import constrained
from electmodels.models.choice._problem import Problem


def independence_table(problem: Problem, coefficients: np.ndarray, robust: bool) -> pd.DataFrame:
    voters, parties, weights = problem.voters(problem.choices), problem.parties, problem.weights
    terms = voters.terms()
    logs = log_softmax(
        np.where(voters.available, np.einsum("njt,tj->nj", terms, coefficients), -1e9), 1
    )
    chances = np.exp(logs)

    def centred(values: Array) -> np.ndarray:
        return np.asarray(values) - np.einsum("nj,njk->nk", chances, values)[:, None]

    added = {}
    for pair in map(list, itertools.combinations(range(len(parties)), 2)):
        within = np.zeros_like(logs)
        within[:, pair] = log_softmax(logs[:, pair], axis=1)
        added["nest", " + ".join(map(str, parties[pair]))] = within * voters.available
    count = voters.voter.shape[1]
    for name, gaps in zip(problem.terms.names[count:], centred(voters.party).T, strict=True):
        added["random", name] = gaps.T**2 / 2
    if len(parties) < 3:
        added = {key: values for key, values in added.items() if key[0] == "random"}

    directions = (problem.transform @ constrained(problem)).reshape(*problem.shape, -1)
    columns = centred(np.einsum("njt,tjk->njk", terms, directions, optimize=True))
    roots, tested = (
        np.sqrt(chances * weights[:, None])[..., None],
        centred(np.dstack([*added.values(), logs]))[..., :-1],
    )
    own, new = ((values * roots).reshape(chances.size, -1) for values in (columns, tested))
    tested = tested - columns @ np.linalg.lstsq(own, new, rcond=1e-9)[0]
    scores = tested[np.arange(len(tested)), problem.chosen].T * weights
    variances = np.sum((tested * roots) ** 2, axis=(0, 1))
    is_new = variances > 1e-9 * np.sum(new**2, axis=0)
    if not is_new.any():
        raise InputError(
            "With these terms no richer logit could fit otherwise, so there is no test."
        )
    if robust:
        variances = np.diag(problem.posed.covariance_of_total(scores))
    index = pd.MultiIndex.from_tuples(added, names=["option", "for"])[is_new]
    z = scores.sum(axis=1)[is_new] / np.sqrt(variances[is_new])
    table = pd.DataFrame({"z": z, "p_value": ndtr(-z)}, index).sort_values("z", ascending=False)
    holm = table["p_value"] * np.arange(len(table), 0, -1)
    return table.assign(p_adjusted=holm.cummax().clip(upper=1))
