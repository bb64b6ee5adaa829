"""Best responses and equilibria."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import electmodels as em
from electmodels.models.competition import _equilibrium, _kernel, _quantities, _response
from tests.competition.races import POSITIONS, VOTERS, gaps, race
from tests.helpers import assert_lowers_for_cuda, quietly, reloaded


def shares_on_grid(distance, sigma=0.14):
    """The challenger's share on a grid, by Gauss-Hermite quadrature in NumPy."""
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 41)] * 2, indexing="ij"), -1).reshape(-1, 2)
    leads = distance(gaps()[:, :2])[:, None] - distance(gaps(positions=grid))[..., None]
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    chances = stats.norm.cdf(nodes + leads[..., None] / sigma).prod(axis=2) @ weights
    return grid, chances.mean(axis=0) / weights.sum()


@pytest.fixture(scope="module")
def best():
    return race(limits=(0, 1)).best_response("Challenger", resamples=30)


def test_the_illustration_has_two_peaks_and_the_best_beats_a_grid(best):
    grid, shares = shares_on_grid(lambda gaps: np.linalg.norm(gaps, axis=-1))
    np.testing.assert_allclose(race(limits=(0, 1)).vote_surface(points=41), shares, atol=1e-6)
    assert shares.max() <= best.share < shares.max() + 0.002
    np.testing.assert_allclose(best.position, grid[shares.argmax()], atol=0.03)
    assert sorted(set(best.optima["economy"] > 0.5)) == [False, True]
    assert best.optima["share"].is_monotonic_decreasing
    assert best.gain.estimate == pytest.approx(best.share - race().vote_shares()["Challenger"])
    assert (best.intervals()["upper"] > best.intervals()["lower"]).all()


def test_city_block_optima_are_found_on_their_kinks():
    model = race(distance="city_block", limits=(0, 1))
    found = model.best_response()
    assert found.share >= shares_on_grid(lambda gaps: abs(gaps).sum(axis=-1))[1].max()
    for step in 1e-4 * np.concatenate([np.eye(2), -np.eye(2)]):
        assert model.vote_shares({"Challenger": found.position + step})["Challenger"] < found.share


def test_limits_bind_and_can_fix_an_issue():
    model = race(
        limits={"society": (0, 1), "Challenger": {"economy": (0, 0.1), "society": (0.3, 0.3)}}
    )
    with pytest.warns(em.BoundaryWarning, match="limit of 'economy'"):
        found = model.best_response()
    assert found.position.tolist() == [0.1, 0.3]
    assert len(found.plot_surface().axes) == 1


def test_hopeless_and_approximate_answers_say_so():
    with pytest.warns(em.IdentificationWarning, match="wins no votes"):
        race(valence={"Challenger": -50}).best_response(starts=2)
    with pytest.warns(em.ConvergenceWarning, match="approximate"):
        found = race(sigma=[1e-5, 0.2, 0.2]).best_response(starts=2)
    exact = race(sigma=[1e-5, 0.2, 0.2]).vote_shares(found.positions)
    assert found.share == pytest.approx(exact["Challenger"])


def test_two_noisy_candidates_meet_at_the_weighted_mean_voter():
    weights = np.linspace(0.1, 2, 60)
    model = race(VOTERS.assign(w=weights), POSITIONS[:2], 0.5, distance="squared", weights="w")
    found = model.equilibrium()
    assert found.converged
    assert found.gains.max() < 1e-7
    mean = np.average(VOTERS, axis=0, weights=weights)
    np.testing.assert_allclose(found.positions, [mean, mean], atol=1e-3)
    np.testing.assert_allclose(found.shares, 0.5, atol=1e-6)


@pytest.fixture(scope="module")
def cycle():
    with pytest.warns(em.ConvergenceWarning, match="no equilibrium"):
        return race().equilibrium()


def test_three_clear_candidates_chase_each_other(cycle):
    assert (cycle.status, cycle.converged) == ("cycle", False)
    last = cycle.history.index[-1][0]
    np.testing.assert_allclose(cycle.history.loc[last - cycle.period], cycle.positions, atol=1e-3)
    tempted = cycle.gains.idxmax()
    deviation = race(positions=cycle.positions).best_response(tempted)
    assert deviation.gain.estimate == pytest.approx(cycle.gains[tempted], abs=1e-5)
    assert "NO EQUILIBRIUM" in repr(cycle)


@pytest.mark.parametrize(
    ("options", "payoff"),
    [
        ({"objective": "margin"}, lambda shares: shares[2] - shares[:2].max()),
        ({"objective": "coalition", "coalitions": [["A", "Challenger"]]}, lambda s: s[0] + s[2]),
    ],
)
def test_other_objectives_beat_a_grid(options, payoff):
    model = race(distance="squared", limits=(0, 1))
    found = model.best_response(starts=4, **options)

    def at(position):
        return payoff(model.vote_shares({"Challenger": position}).to_numpy())

    reached = at(found.position)
    nearby = found.position.to_numpy() + 1e-3 * np.random.default_rng(0).normal(size=(20, 2))
    grid = np.reshape(np.meshgrid(*[np.linspace(0, 1, 11)] * 2), (2, -1)).T
    assert reached > max(map(at, [*grid, *nearby])) - 1e-8
    assert found.optima.iloc[0][options["objective"]] == pytest.approx(reached)
    assert found.gain.estimate == pytest.approx(reached - at(POSITIONS.iloc[2]))


def test_a_local_equilibrium_fails_the_global_check(best, monkeypatch):
    lesser = POSITIONS.copy()
    lesser.loc["Challenger"] = best.optima.iloc[-1, 1:]

    def short_sighted(race, support, current, starts, rng):
        if starts > 4:
            return _response.search(race, support, current, starts, rng)
        return _response.Optima(current[None], _response.payoffs(support, current[None]))

    monkeypatch.setattr(_equilibrium, "search", short_sighted)
    found = race(positions=lesser).equilibrium("Challenger")
    np.testing.assert_allclose(found.history.loc[1], lesser)
    np.testing.assert_allclose(found.positions, best.positions, atol=1e-4)
    assert found.gains.isna().tolist() == [True, True, False]
    with quietly():
        assert race(positions=lesser).equilibrium("Challenger", max_rounds=0).status == "unsettled"


def test_results_survive_saving_and_draw_their_figures(best, cycle, tmp_path):
    for result in (best, cycle):
        assert len(reloaded(result, tmp_path)._figures()) == 2
    assert race().plot_positions().axes[0].get_xlabel() == "Position"
    assert race().plot_surface("A").axes[1].get_xlabel() == "economy"


def test_plots_take_the_users_axes_and_colours(best, cycle):
    for draw in (best.plot, best.plot_surface, cycle.plot, race().plot_positions):
        figure, axes = plt.subplots()
        assert draw(ax=axes, colours={"B": "gold"}) is figure
        assert [line.get_label() for line in axes.lines if line.get_color() == "gold"] == ["B"]
    figure, panels = plt.subplots(2)
    assert cycle.plot_history(ax=panels) is figure
    assert len(panels[1].lines) == 3


@pytest.mark.parametrize("kind", ["best_response", "equilibrium", "posterior"])
def test_the_first_file_format_opens(kind):
    result = em.load(Path(__file__).parents[1] / "fixtures" / f"competition_{kind}_v1.emz")
    assert result.shares.sum() == pytest.approx(1)
    assert isinstance(result.summary(), pd.DataFrame)
    assert "Spatial competition" in repr(result)
    assert result.plot().axes


def test_a_second_race_of_the_same_shape_compiles_nothing(best, compilations):
    race(VOTERS[:50] ** 1.1, sigma=0.2).best_response("A", starts=4)
    assert not compilations


def test_hot_functions_lower_for_cuda(x64):
    voters, positions = race()._race.electorate, POSITIONS.to_numpy()

    def everything(positions):
        support = _kernel.Support(voters, 2, *_kernel.tabulate(voters, positions, 2, 128))
        climbed = _response.ascend(support, positions[2], np.zeros(2), np.ones(2))
        return climbed, _quantities.probabilities(voters, positions)

    assert_lowers_for_cuda(everything, positions)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: race().best_response("Nobody"), "candidate 'Nobody'"),
        (lambda: race().best_response(starts=0), "starts"),
        (lambda: race(limits={"A": (0.5, 0.5)}).best_response("A"), "no room"),
        (lambda: race().equilibrium([]), "at least one"),
        (lambda: race().equilibrium(objective={"A": "seats"}), "objective 'seats'"),
        (lambda: race().equilibrium(objective="coalition"), "needs coalitions"),
        (lambda: race().equilibrium(coalitions=[["A", "B"]]), "count only under"),
        (lambda: race().best_response(objective="margin", coalitions=["A", "B"]), "list of lists"),
        (lambda: race().vote_surface(issues=["taxes"]), "'taxes'"),
        (lambda: race().vote_shares({"A": [1, 2, 3]}), "one for each"),
        (lambda: race().sample(sampler="gibbs"), "sampler"),
    ],
)
def test_bad_requests_are_named(call, message):
    with pytest.raises(em.InputError, match=message):
        call()
