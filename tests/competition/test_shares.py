"""Vote shares against brute force and closed forms, and what the constructor refuses."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import electmodels as em
from tests.competition.races import POSITIONS, VOTERS, gaps, race
from tests.helpers import quietly

OMEGA = np.array([[2.0, 0.8], [0.8, 1.0]])
BY_PARTY = pd.DataFrame([[1, 2, 0.5], [3, 1, 2]], POSITIONS.columns, POSITIONS.index)
ELECTIONS = 5000


def assert_matches_brute_force(shares, means, sigma, weights=None):
    """``means`` are utilities as (voter, candidate), or as (election, voter, candidate)."""
    errors = np.random.default_rng(0).normal(0, sigma, (ELECTIONS, *means.shape[-2:]))
    votes = (means + errors).argmax(axis=-1)[..., None] == np.arange(len(shares))
    outcomes = np.average(votes, axis=1, weights=weights)
    assert (abs(shares - outcomes.mean(axis=0)) < 4 * stats.sem(outcomes)).all()
    assert shares.sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "distances"),
    [
        ({}, np.linalg.norm(gaps(), axis=-1)),
        ({"salience": {"society": 4}}, np.linalg.norm(gaps() * [1, 2], axis=-1)),
        ({"distance": "squared"}, np.sum(gaps() ** 2, axis=-1)),
        ({"distance": "squared", "salience": OMEGA}, np.vecdot(gaps() @ OMEGA, gaps())),
        ({"distance": "city_block"}, abs(gaps()).sum(axis=-1)),
        (
            {"distance": "city_block", "salience": BY_PARTY.iloc[::-1, ::-1]},
            np.vecdot(abs(gaps()), BY_PARTY.T.to_numpy()),
        ),
    ],
)
def test_each_distance_with_unequal_vagueness(options, distances):
    shares = race(sigma={"Challenger": 0.4, "A": 0.05, "B": 0.15}, **options).vote_shares()
    assert list(shares.index) == ["A", "B", "Challenger"]
    assert_matches_brute_force(shares, -distances, [0.05, 0.15, 0.4])


def test_valence_covariates_and_weights():
    rng = np.random.default_rng(1)
    age, weight, west = rng.normal(size=60), rng.uniform(0.1, 3, 60), rng.random(60) < 0.5
    voters = VOTERS.assign(age=age, weight=weight, region=np.where(west, "West", "East"))
    effects = {"age": {"A": 0.2}, "region[T.West]": {"B": -0.3}}
    model = race(voters, valence={"B": 0.1}, covariates=effects, weights="weight")
    appeal = np.column_stack([0.2 * age, 0.1 - 0.3 * west, np.zeros(60)])
    means = appeal - np.linalg.norm(gaps(), axis=-1)
    assert_matches_brute_force(model.vote_shares(), means, 0.14, weight)


def test_uncertain_ideal_points():
    spread = np.linspace(0, 0.5, 60)
    model = race(VOTERS.assign(sd=spread), uncertainty={"economy": 0.2, "society": "sd"})
    scales = np.column_stack([np.full(60, 0.2), spread])
    points = np.random.default_rng(2).normal(VOTERS, scales, (ELECTIONS, 60, 2))
    means = -np.linalg.norm(points[:, :, None] - POSITIONS.to_numpy(), axis=-1)
    assert_matches_brute_force(model.vote_shares(), means, 0.14)
    assert abs(model.vote_shares() - race().vote_shares()).max() > 0.01


@pytest.mark.parametrize("sigma", [[0.2, 0.2, 0.2], [1e-4, 0.01, 1.0]])
def test_a_voters_chances_match_adaptive_quadrature(sigma):
    means, sigma = -np.linalg.norm(gaps(), axis=-1)[7], np.array(sigma)
    for j, found in enumerate(race(sigma=sigma).probabilities().iloc[7]):

        def integrand(e, j=j):
            below = stats.norm.cdf(means[j] + sigma[j] * e, means, sigma)
            return stats.norm.pdf(e) * np.delete(below, j).prod()

        steps = np.clip((means + np.outer([-6, 0, 6], sigma) - means[j]) / sigma[j], -8, 8).ravel()
        assert found == pytest.approx(integrate.quad(integrand, -9, 9, points=steps)[0], abs=1e-7)


def test_row_order_and_names_change_nothing():
    shuffled = VOTERS.sample(frac=1, random_state=0).iloc[:, ::-1].rename(columns=str.upper)
    for options in ({}, {"uncertainty": 0.1}):
        expected, other = race(**options), race(shuffled, **options)
        pd.testing.assert_series_equal(
            other.vote_shares(), expected.vote_shares(), check_exact=True
        )
        pd.testing.assert_frame_equal(other.probabilities().sort_index(), expected.probabilities())


def test_other_positions_can_be_tried():
    moved = POSITIONS.copy()
    moved.loc["A", "society"] = 0.9
    expected = race(positions=moved).vote_shares()
    pd.testing.assert_series_equal(race().vote_shares({"A": {"society": 0.9}}), expected)
    pd.testing.assert_series_equal(race().vote_shares(moved.iloc[::-1]), expected)


def test_each_rule_for_missing_placements_is_applied_and_counted():
    voters = VOTERS.copy()
    voters.iloc[:10, 0] = voters.iloc[0, 1] = np.nan
    with pytest.warns(em.DataWarning, match="Left out 10 of the voters"):
        dropping = race(voters)
    assert dropping.dropped == {"a missing placement": 9, "no placement": 1}
    np.testing.assert_allclose(dropping.vote_shares(), race(VOTERS[10:]).vote_shares())
    with pytest.warns(em.DataWarning) as caught:
        filling = race(voters, missing="mean")
    assert "9 missing placements, of 9 voters" in str(caught[-1].message)
    filled = voters[1:].fillna(voters.mean())
    np.testing.assert_allclose(filling.vote_shares(), race(filled).vote_shares())
    with quietly():
        ignoring = race(voters, missing="ignore")
    means = -np.sqrt(np.nansum(gaps(voters[1:]) ** 2, axis=-1))
    assert_matches_brute_force(ignoring.vote_shares(), means, 0.14)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"voters": VOTERS.assign(taxes=1)}, "only the voters have 'taxes'"),
        ({"positions": POSITIONS.assign(taxes=1)}, "only the candidates have 'taxes'"),
        ({"voters": VOTERS.to_numpy()}, "DataFrame"),
        ({"voters": VOTERS[:0]}, "no voter"),
        ({"voters": VOTERS.assign(economy=np.nan)}, "no voter.*60 with a missing placement"),
        ({"voters": VOTERS.assign(economy="left")}, "finite numbers"),
        ({"positions": POSITIONS[:1]}, "two candidates"),
        ({"positions": POSITIONS.set_axis(["A", "A", "B"])}, "named twice"),
        ({"positions": POSITIONS.replace(0.25, np.nan)}, "'Challenger' has no position on 'soc"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"sigma": [1, -1, 1]}, "is not for 'B'"),
        ({"sigma": np.nan}, "finite"),
        ({"sigma": {"A": 1}}, "no value for 'B'"),
        ({"valence": {"Chalenger": 1}}, "Did you mean 'Challenger'"),
        ({"limits": (1, 0)}, "are empty"),
        ({"limits": (1, 1)}, "are empty"),
        ({"limits": {"A": {"economy": (0.6, 0.5)}}}, "'economy' are empty"),
        ({"limits": {}}, "are empty"),
        ({"limits": (0, np.inf)}, "finite"),
        ({"limits": {"taxes": (0, 1)}}, "'taxes'"),
        ({"distance": "manhattan"}, "city_block"),
        ({"salience": [[1, 2], [2, 1]]}, "positive definite"),
        ({"salience": [-1, 1]}, "negative"),
        ({"salience": OMEGA, "distance": "city_block"}, "not a full matrix"),
        ({"uncertainty": -1}, "negative"),
        ({"covariates": {"age": {"A": 1}}}, "column 'age'"),
        ({"voters": VOTERS.assign(w=-1), "weights": "w"}, "negative"),
        ({"missing": "zero"}, "missing placements"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(em.InputError, match=message):
        race(**options)
