"""The model as the engine's problem. A position holds the standardised coefficients."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from electmodels._types import Priors
from electmodels.engine._laplace import Multilevel
from electmodels.engine._mode import RIDGE
from electmodels.engine._problem import Problem, Pull, Search
from electmodels.models.turnout._arrays import padded
from electmodels.models.turnout._kernel import SummedOut
from electmodels.models.turnout._program import program
from electmodels.models.turnout._specification import Specification
from electmodels.models.turnout._study import Study, build_study

_PROBIT_TO_LOGIT = 1.7


def multilevel(study: Study, prior: bool, priors: Priors = None) -> Multilevel:
    parameters, data = study.parameters, padded(study.data)
    size, effects = len(parameters.start), (0, len(parameters.sd_of))
    # The ridge and the steps go by a term's own part, and flatness by that of its relatives.
    widening = np.hstack([np.tile(e.inflation, len(e.columns)) for e in study.equations])
    by_all, by_relatives = np.pad(
        widening, [(0, 0), (0, size - widening.shape[1])], constant_values=1
    )
    is_held = parameters.firm | prior
    precision = np.pad(is_held * parameters.prior_scale**-2.0, effects)
    pull = Pull(np.pad(parameters.prior_mean, effects), precision, np.zeros(size))

    lengths = [len(sample.weight) for sample, _ in data.samples]
    places = np.arange(len(study.survey.weight))
    if study.validation is not None:
        places = np.r_[places, lengths[0] + np.arange(len(study.validation.weight))]
    in_log_odds = _PROBIT_TO_LOGIT if study.asked.link == "probit" else 1
    has_rest = data.area_turnout is not None and (study.is_weighted or bool(study.designs))
    problem = Problem.of(
        program,
        (data, parameters.prior, study.layout),
        parameters.basis,
        names=parameters.names(*dict(study.layout.sites)),
        rows=len(places),
        padding=sum(lengths) - len(places),
        places=places,
        is_weighted=study.is_weighted,
        designs=study.designs,
        has_rest=has_rest,
        kernel=SummedOut(study.layout),
        priors=priors,
        search=Search(max_move=by_all, reach=in_log_odds / by_relatives),
    )
    return Multilevel.of(
        # With counts from the start, the sandwich finds the areas' curvature already compiled.
        problem.with_data(pull=pull, counts=np.ones(sum(lengths)) if has_rest else None),
        prior=prior,
        start=parameters.start,
        sd_of=parameters.sd_of,
        sd_scale=parameters.sd_scale,
        ridge=RIDGE * len(study.survey.weight) * np.pad(~is_held, effects) / by_all**2,
        evaluations=sum(len(sample.truth) for sample, _ in data.samples),
    )


@dataclass(frozen=True, eq=False)
class LassoSource:
    """What a lasso path keeps, to set its problem up again."""

    asked: Specification

    def problem(self) -> Problem:
        """It has no ridge, and its origin is the usual start."""
        model = multilevel(build_study(self.asked), prior=False)
        origin, pull = model.problem.data.basis @ model.start, model.pull
        moved = model.problem.with_data(
            origin=origin, pull=pull._replace(mean=pull.mean - model.start)
        )
        return dataclasses.replace(moved, search=Search(model.problem.search.max_move))
