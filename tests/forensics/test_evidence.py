import numpy as np
import pytest

from electmodels.forensics._centres import Ridge
from electmodels.forensics._evidence import _clustering, _heap, _toolkit
from electmodels.forensics._integers import HEADLINE, _whole, integer_tests
from electmodels.forensics._neighbours import Neighbours, _step_variance


def test_the_chance_of_a_whole_percentage_is_that_of_redraws():
    part, total = np.array([50, 33, 412, 9, 98, 40_123.0]), np.array([100, 150, 777, 400, 101, 1e5])
    draws = 200_000
    redrawn = np.random.default_rng(0).binomial(total.astype(int), part / total, (draws, 6))
    percent = 100 * redrawn / total
    share = np.mean(np.abs(percent - np.round(percent)) <= 0.05 + 1e-9, axis=0)
    np.testing.assert_allclose(_whole(part, total)[1], share, atol=4 * 0.5 / draws**0.5)


def test_small_and_round_denominators_raise_no_alarm():
    rng, scores = np.random.default_rng(1), []
    for _ in range(40):
        eligible = rng.choice([100, 125, 150, 200, 333, 600], 3000)
        valid = rng.binomial(eligible, rng.beta(12, 8, 3000))
        own = rng.binomial(valid, rng.beta(2, 6, 3000))
        scores.append(integer_tests(eligible, valid, valid, {"a": own}, "a")[HEADLINE][2])
    assert abs(np.mean(scores)) < 3 / 40**0.5
    assert 0.65 < np.std(scores) < 1.35


@pytest.mark.parametrize(("name", "excess"), [("russia_2011", 973), ("moscow_2011", 158)])
def test_the_integer_excess_matches_an_independent_simulation(real_table, name, excess):
    table = real_table(f"returns/{name}.csv.gz").query("0 < valid <= eligible")
    *counts, own = table[["eligible", "ballots", "valid", "united_russia"]].to_numpy(float).T
    found, _, z = integer_tests(*counts, {"a": own}, "a")[HEADLINE]
    assert found == pytest.approx(excess, abs=found / z / 5)  # two errors of a mean of 100 redraws


def test_the_toolkit_matches_its_published_figures_and_albania_has_a_heap(real_table):
    table = real_table("returns/albania_2013.csv.gz").query("0 < valid <= eligible")
    valid, eligible = table.query("region == 'BERAT'")[["valid", "eligible"]].to_numpy(float).T
    found = {name: test[0] for name, test in _toolkit(valid, eligible).items()}
    published = {"second_digit": 4.244, "skewness": 0.261, "kurtosis": 3.474}
    published |= {"percent_ends_in_0_or_5": 0.197, "count_ends_in_0_or_5": 0.217}
    # One of its 300 stations has no votes, and is left out here.
    assert {name: found[name] for name in published} == pytest.approx(published, abs=0.004)
    assert _heap((table["valid"] / table["eligible"]).to_numpy())[2] > 10


def test_compulsory_voting_is_no_heap():
    rng = np.random.default_rng(2)
    assert not _heap(rng.beta(60, 2, 20_000))[2] > 0
    assert _heap(np.r_[rng.beta(12, 8, 5000), np.ones(40)])[2] > 4


def test_clusters_on_the_map_are_told_from_scatter():
    rng = np.random.default_rng(3)
    positions = np.repeat(rng.random((200, 2)), 3, axis=0)
    chance = np.sort(rng.random(600) ** 8)
    assert abs(_clustering(positions, rng.permutation(chance))[2]) < 3
    assert _clustering(positions[np.argsort(positions[:, 0])], chance)[2] > 10


def test_neighbours_give_the_gaussian_prediction_from_all_other_stations(monkeypatch):
    rng = np.random.default_rng(4)
    district = np.unique(rng.integers(0, 12, 40), return_inverse=True)[1]
    region, noise = district // 4, rng.uniform(0.05, 0.5, 40)
    values = rng.normal(size=3)[region] + rng.normal(size=12)[district] + rng.normal(0, 0.7, 40)
    variances = []
    monkeypatch.setattr(
        "electmodels.forensics._neighbours._step_variance",
        lambda *given: variances.append(_step_variance(*given)) or variances[-1],
    )
    smoother = Neighbours([region, district], values, noise)
    covariance = 1e3 + np.diag(noise + variances[0])
    covariance += variances[1] * (district[:, None] == district)
    covariance += variances[2] * (region[:, None] == region)
    precision = np.linalg.inv(covariance)
    left_out = values - precision @ values / np.diag(precision)
    np.testing.assert_allclose(smoother(values[:, None])[:, 0], left_out, atol=1e-7)
    np.testing.assert_allclose(smoother.doubt + noise + variances[0], 1 / np.diag(precision))


def test_no_station_shapes_its_own_centre_among_like_places():
    rng = np.random.default_rng(5)
    features = rng.normal(size=(50, 6))
    values = features[:, 0] + rng.normal(size=50)
    ridge = Ridge(features, rng.uniform(0.5, 2, 50), values)
    before, after = ridge(values), ridge(values + 100 * (np.arange(50) == 7))
    assert after[7] == pytest.approx(before[7])
    assert np.corrcoef(before, features[:, 0])[0, 1] > 0.8
