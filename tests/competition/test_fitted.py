"""Races that use a fitted choice model's own probabilities."""

import numpy as np
import pandas as pd
import pytest

import electmodels as em
from studies.competition_calibration import PLACES, partisans
from tests.helpers import quietly, reloaded

SURVEY, CHOICES = partisans(438, seed=0)


def logit_race(fit, voters=SURVEY, positions=PLACES, distance="squared", **options):
    options |= {"distance": distance, "errors": "logit"}
    return em.SpatialCompetition.from_fit(fit, voters, positions, **options)


@pytest.fixture(scope="module")
def fit():
    return em.VoteChoice(CHOICES, generic="left_right + loyal").fit()


def predicted_shares(fit, positions):
    """The fit's own answer, for a survey that is coded anew."""
    moved = em.Choices.from_wide(
        SURVEY,
        alternatives=list(positions.index),
        varying={"loyal": "loyal_{}"},
        distances={"left_right": ("left_right", positions["left_right"].to_dict())},
        metric="squared",
    )
    return fit.predict(moved).mean()[positions.index]


@pytest.mark.parametrize(
    "model",
    [
        {"generic": "left_right + loyal"},
        {"specific": "left_right", "generic": "loyal + loyal:left_right"},
    ],
)
def test_the_chances_are_the_fits_own_after_a_move_or_a_withdrawal(model):
    fit = em.VoteChoice(CHOICES, **model).fit()
    moved, fewer = PLACES + np.array([[1.5], [-1], [0]]), PLACES.iloc[[2, 0]]
    np.testing.assert_allclose(logit_race(fit).probabilities(), fit.predict(), atol=1e-9)
    np.testing.assert_allclose(logit_race(fit).vote_shares(moved), predicted_shares(fit, moved))
    np.testing.assert_allclose(
        logit_race(fit, positions=fewer).vote_shares(), predicted_shares(fit, fewer)
    )


@pytest.mark.parametrize(
    "richer",
    [
        {"nests": {"bloc": list(PLACES.index[:2])}},
        {"random": "loyal", "draws": 128},
        {"voter": "(1 | area)"},
    ],
    ids=["nested", "mixed", "areas"],
)
def test_a_richer_fit_is_never_taken_for_a_plain_one(richer):
    survey = SURVEY.assign(area=SURVEY["loyal_Left"] * 3 + np.arange(len(SURVEY)) % 3)

    def coded(positions):
        distances = {"left_right": ("left_right", positions["left_right"].to_dict())}
        options = {"varying": {"loyal": "loyal_{}"}, "distances": distances, "metric": "squared"}
        return em.Choices.from_wide(survey, "vote", list(PLACES.index), **options)

    moved = PLACES + np.array([[1.5], [-1], [0]])
    with quietly():
        fit = em.VoteChoice(coded(PLACES), generic="left_right + loyal", **richer).fit()
        race = logit_race(fit, survey)
    np.testing.assert_allclose(race.probabilities(moved), fit.predict(coded(moved)), atol=1e-9)
    with pytest.raises(em.InputError, match="only for a plain logit"):
        em.SpatialCompetition.from_fit(fit, survey, PLACES)


def test_the_fits_own_voters_need_only_placements_and_strangers_need_more(fit):
    placements = SURVEY[["left_right"]].iloc[::-1]
    np.testing.assert_allclose(logit_race(fit, placements).probabilities(), fit.predict()[::-1])
    with pytest.raises(em.InputError, match=r"loyal_Left.*the fit's own voters"):
        logit_race(fit, placements.reset_index(drop=True))
    with pytest.warns(em.DataWarning, match="1 with a missing covariate"):
        logit_race(fit, SURVEY.assign(loyal_Left=SURVEY["loyal_Left"][1:]))


def test_a_long_weighted_survey_keeps_its_weights():
    table = CHOICES.to_long()[["left_right", "loyal", "vote"]].rename_axis(["id", "party"])
    table = table.reset_index().assign(weight=lambda rows: 1 + rows["id"] % 5)
    choices = em.Choices.from_long(table, "id", "party", "vote", weights="weight")
    fit = em.VoteChoice(choices, generic="left_right + loyal").fit()
    shares = logit_race(fit, SURVEY[["left_right"]]).vote_shares()
    np.testing.assert_allclose(shares, fit.vote_shares()["estimate"][shares.index])


def test_what_does_not_suit_the_fit_is_named(fit):
    with pytest.warns(em.DataWarning, match="distance='squared' far better"):
        logit_race(fit, distance="city_block")
    with pytest.raises(em.InputError, match="the fit decides 'valence'"):
        logit_race(fit, valence=1)
    with pytest.raises(em.InputError, match="for an issue: 'loyal_Left'"):
        logit_race(fit, positions=PLACES.assign(loyal_Left=1))
    curved = em.VoteChoice(CHOICES, generic="left_right + I(left_right**2)").fit()
    with pytest.raises(em.InputError, match="not inside a function"):
        logit_race(curved)


def test_an_equilibrium_carries_the_uncertainty_of_the_fit(fit, tmp_path):
    found = reloaded(logit_race(fit).equilibrium(starts=2, resamples=60), tmp_path)
    for party in PLACES.index:
        for step in (-0.05, 0.05):
            moved = found.positions.add(step * (PLACES.index == party), axis=0)
            assert predicted_shares(fit, moved)[party] < found.shares[party]
    places = found.intervals()
    assert places["estimate"].between(places["lower"], places["upper"], "neither").all()
    # With intercepts, the fit and the voters together give a share a sample proportion's error.
    present = logit_race(fit).equilibrium("Centre", starts=2, resamples=0).summary()
    binomial = np.sqrt(present["share"] * (1 - present["share"]) / len(SURVEY))
    np.testing.assert_allclose(present["std_error"], binomial, rtol=0.15)
    assert "uncertainty of the" in repr(found)


def test_simulated_votes_follow_the_chances(fit):
    model = logit_race(fit)
    chances, votes = model.probabilities(), model.simulate(seed=1)["vote"]
    hits, expected = np.mean(votes == chances.idxmax(axis=1)), chances.max(axis=1).mean()
    assert hits == pytest.approx(expected, abs=4 * np.sqrt(expected * (1 - expected) / len(votes)))


def test_italy_2006_reaches_the_reference_equilibrium(real_table):
    survey, parties = real_table("surveys/italy_2006.csv"), ["FI", "UL", "AN", "UDC", "RC"]
    varying = {"prox": "prox_{}", "party_id": "party_id_{}"}
    choices = em.Choices.from_wide(survey, "vote", parties, varying=varying)
    fit = em.VoteChoice(
        choices, "gov_perf + sex + age + education", generic="prox + party_id"
    ).fit()
    positions = pd.DataFrame({"prox": [7.767, 3.54, 8.275, 5.987, 1.915]}, parties)
    found = logit_race(fit, survey.assign(prox=survey["self"]), positions).equilibrium(resamples=0)
    assert fit.loglik == pytest.approx(-243.732, abs=0.01)
    np.testing.assert_allclose(
        found.positions["prox"], [6.408, 4.717, 6.465, 6.291, 2.3], atol=0.01
    )
    np.testing.assert_allclose(found.shares, [0.243, 0.393, 0.183, 0.073, 0.108], atol=0.001)
