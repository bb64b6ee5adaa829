"""The posterior from the engine, labelled by term, mode and voter."""

from electmodels.data._columns import dropped_warnings
from electmodels.engine._sampling import Request, draw, kept_groups, site_draws
from electmodels.models.strategic._results import MODEL, StrategicPosterior
from electmodels.models.strategic._survey import Survey
from electmodels.results._posterior import posterior_fields

_DIMS = {
    "preference": ["preference_term"],
    "mode": ["consideration_set", "mode_term"],
    "vote": ["voter"],
}


def sample_survey(survey: Survey, request: Request, dropped: dict[str, int]) -> StrategicPosterior:
    problem = survey.problem(request.priors)
    chains = draw(problem, request)
    fields = posterior_fields(
        site_draws(problem, chains.positions),
        sample_stats=chains.stats,
        dims=_DIMS,
        coords={
            "preference_term": survey.preference_terms,
            "consideration_set": survey.modes,
            "mode_term": survey.mode_terms,
            "voter": survey.voters,
        },
        warnings=[*dropped_warnings(dropped, "voters"), *chains.warnings],
        observed_data={"vote": survey.electorate.vote},
        **kept_groups(problem, request, chains.positions),
    )
    return StrategicPosterior(
        model=MODEL, sampler=request.sampler, dropped=dropped, _survey=survey, **fields
    )
