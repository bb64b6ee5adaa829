"""The mixture for any voters, for the engine's predictions."""

import jax
import numpy as np

from electmodels._errors import InputError
from electmodels.data._formulas import ROLES, formula_columns
from electmodels.engine import _averages
from electmodels.engine._people import NewRows, People, Voters
from electmodels.engine._prediction import Fitted
from electmodels.models.strategic._arrays import Electorate
from electmodels.models.strategic._quantities import Chances
from electmodels.models.strategic._survey import Survey, consideration_sets, require_viable


def fitted_voters(survey: Survey) -> Fitted:
    if survey.choices is None:
        raise InputError("This result was saved without its voters' columns. Fit the model again.")
    designs, party = (
        survey.designs.values(),
        survey.choices.layout.get("alternative", "alternative"),
    )
    roles = {
        name: min((design.role(name) for design in designs), key=ROLES.index)
        for name in survey.columns
        if name != party
    }
    parties = survey.parties.rename("party")
    return Fitted(Voters(survey.choices), roles, parties, survey.electorate.vote)


def read_voters(survey: Survey, fitted: People, new: NewRows, weighted: bool) -> Voters:
    voters = fitted.like(new, weighted)
    assert isinstance(voters, Voters)
    choices = voters.choices if survey.race is None else survey.race.applied(voters.choices)
    require_viable(consideration_sets(choices, survey.modes), survey.modes, choices.voters)
    return Voters(choices)


def chances_of(survey: Survey, people: People) -> _averages.Chances:
    assert isinstance(people, Voters)
    choices, preference, mode = people.choices, survey.designs["preference"], survey.designs["mode"]
    kept = [preference.columns.index(term) for term in survey.preference_terms]
    attributes = preference.matrix(choices.named_rows(formula_columns(preference.formula)))[:, kept]
    considered = consideration_sets(choices, survey.modes)
    electorate = Electorate(
        attributes=choices.spread(attributes).T,
        # A comparison can take away the last viable party, which leaves nobody to desert.
        considered=np.where(considered.any(axis=1, keepdims=True), considered, considered[0]),
        traits=mode.matrix(choices.per_voter(formula_columns(mode.formula))).T,
        vote=np.zeros(len(choices), np.int32),
        weights=choices.weights,
    )
    return _averages.Chances(_vote_chances, None, electorate)


def _vote_chances(_: None, params: jax.Array, electorate: Electorate) -> jax.Array:
    return Chances(params, electorate).vote().T
