"""Tables 1, 3 and 4 of Mauerer et al. (2014), refitted: ``python -m studies.choice_tables``.

``cv`` is per fold, as in the paper. ``cv_leaky`` keeps the whole sample's adaptive weights in
every fold, to show how much that flatters the lasso.
"""

import warnings

import jax
import numpy as np

import electmodels as em
from electmodels.models.choice import _lasso, _likelihood, _resampling
from electmodels.models.choice._maximum import starting_point

PARTIES = ["CDU", "SPD", "FDP", "Greens", "Left"]
ISSUES = ["taxes", "immigration", "nuclear"]
FOLDS = 10
derivatives = jax.jit(_likelihood.derivatives)


def leaky_deviance(fit):
    problem, options = fit._problem, fit._penalty
    held_out, _ = _resampling.stratified_folds(problem, FOLDS, seed=0)
    pilot, _ = _lasso._pilot(problem, options, starting_point(problem))
    penalty = _lasso._adapted(options.at_one(problem), pilot)
    positions = []
    for fold in held_out:
        data = _resampling._counted(problem, ~fold)
        loss, gradient, hessian = derivatives(fit._position, data)
        start = _lasso.Point(fit._position, loss, gradient, hessian, np.float64(2))
        positions.append(_lasso.follow(data, penalty, np.array([fit.lambda_]), start)[1][0])
    return _resampling._deviances(problem, np.array(positions), held_out).mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore", em.SeparationWarning)
    survey = em.datasets.load("gles_2009")
    varying = {issue: issue + "_{}" for issue in ISSUES}
    choices = em.Choices.from_wide(survey, "vote", PARTIES, varying=varying)
    traits = " + ".join(
        name for name in survey if name != "vote" and not name.endswith(tuple(PARTIES))
    )
    issues = " + ".join(ISSUES)
    fits = {}
    for name, specific in {
        "main effects": issues,
        "interactions": f"({issues}) * ({traits})",
    }.items():
        model = em.VoteChoice(choices, traits, specific)
        fits |= {f"ML, {name}": model.fit(), f"lasso, {name}": model.lasso().select("aic")}
    for party in PARTIES:
        model = em.VoteChoice(choices, traits, issues, reference=party)
        fits[f"lasso, reference {party}"] = model.lasso().select("aic")
    table = em.VoteChoice.compare(fits, folds=FOLDS)
    with jax.enable_x64(True):
        leaky = [leaky_deviance(fit) if "lasso" in name else np.nan for name, fit in fits.items()]
    print(fits["lasso, main effects"].coefficients.round(2), end="\n\n")
    print(table.assign(cv=table["cv"] / FOLDS, cv_leaky=leaky).round(2).to_string())
