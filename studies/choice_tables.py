"""Tables 1, 3 and 4 of Mauerer et al. (2014), refitted: ``python -m studies.choice_tables``.

``cv`` is per fold, as in the paper. ``cv_leaky`` keeps the whole sample's adaptive weights in
every fold, to show how much that flatters the lasso.
"""

import dataclasses
import warnings

import jax
import numpy as np

import electmodels as em
from electmodels.engine._path_solver import held_out_deviances
from electmodels.models.choice import _maximum, _resampling, _search

PARTIES = ["CDU", "SPD", "FDP", "Greens", "Left"]
ISSUES = ["taxes", "immigration", "nuclear"]
FOLDS = 10


def leaky_deviance(fit):
    problem, options = fit._problem, fit._penalty
    held_out, _ = _resampling.stratified_folds(problem, FOLDS, seed=0)
    start, solver = _search.starting_point(problem), options.solver(problem)
    whole = _maximum.maximise(problem, start)
    pilot = solver.ridge_pilot(solver.point(start)) if whole.warnings else whole.position
    positions = []
    for fold in held_out:
        kept = dataclasses.replace(problem.posed, data=problem.posed.counted(~fold))
        own = dataclasses.replace(solver, problem=kept)
        positions.append(own.path(own.point_at(fit._position), pilot, [fit.lambda_]).positions)
    return held_out_deviances(problem.posed, np.array(positions), held_out).mean()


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
