"""The simulated survey of the tests, and the model written out in plain NumPy."""

import numpy as np
import pandas as pd
from scipy.special import softmax

import electmodels as em

PARTIES = ["Left", "Green", "Centre", "Right"]
TRAITS = ["age", "union", "degree", "female"]
ISSUES = ["taxes", "climate"]


def choices_of(table, **options):
    varying = {issue: issue + "_{}" for issue in ISSUES}
    return em.Choices.from_wide(table, "vote", PARTIES, varying=varying, **options)


def model_of(table, weights=None, **options):
    formulas = {"voter": " + ".join(TRAITS), "specific": " + ".join(ISSUES)}
    return em.VoteChoice(choices_of(table, weights=weights), **formulas | options)


def long_form(table):
    rows = [
        table[TRAITS].assign(
            id=table.index,
            party=party,
            chosen=table["vote"] == party,
            **{issue: table[f"{issue}_{party}"] for issue in ISSUES},
        )
        for party in PARTIES
    ]
    return pd.concat(rows, ignore_index=True)


def long_model(rows, **options):
    choices = em.Choices.from_long(rows, "id", "party", "chosen", alternatives=PARTIES)
    formulas = {"voter": " + ".join(TRAITS), "specific": " + ".join(ISSUES)}
    return em.VoteChoice(choices, **formulas | options)


def values_of(table, coefficients):
    """Each term's value, as voters by terms by parties."""

    def column(term, party):
        if term == "intercept":
            return np.ones(len(table))
        names = [name if name in table else f"{name}_{party}" for name in term.split(":")]
        return table[names].prod(axis=1).to_numpy(float)

    cells = [[column(term, party) for party in coefficients.columns] for term in coefficients.index]
    return np.moveaxis(np.array(cells), -1, 0)


def probabilities(table, coefficients):
    return softmax((values_of(table, coefficients) * coefficients.to_numpy()).sum(axis=1), axis=1)


def votes_of(table, coefficients):
    return table["vote"].to_numpy()[:, None] == coefficients.columns.to_numpy()


def standardised(table, coefficients):
    """The coefficients and the scores of the standardised terms, without the intercepts."""
    values = values_of(table, coefficients)
    residuals = votes_of(table, coefficients) - probabilities(table, coefficients)
    scores = (values * residuals[:, None]).sum(axis=0)
    assert np.abs(scores[0]).max() < 1e-3, "the intercepts are not at their optimum"
    scales = values.std(axis=(0, 2))[1:, None]
    return coefficients.to_numpy()[1:] * scales, scores[1:] / scales


def lasso_violation(table, fit, thresholds, centred, ridge=0.0):
    """By how much the optimality conditions fail, given which rows sum to zero.

    Each entry confines its row's Lagrange multiplier to an interval; these must have a point in
    common, which in a row with no constraint must be zero.
    """
    values, scores = standardised(table, fit.coefficients)
    scores = scores - ridge * values
    low = (scores - np.where(values < 0, -1, 1) * thresholds).max(axis=1)
    high = (scores - np.where(values > 0, 1, -1) * thresholds).min(axis=1)
    assert np.abs(values[centred].sum(axis=1)).max(initial=0) < 1e-9
    return np.where(centred, (low - high) / 2, np.maximum(low, -high)).max()
