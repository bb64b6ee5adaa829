"""The quantities of interest, against brute-force simulation of voters."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import Predictive

import electmodels as em
from electmodels.models.strategic._arrays import Electorate
from electmodels.models.strategic._quantities import Chances, Draw, Tally
from electmodels.results._arviz import arviz
from tests.helpers import reloaded

VOTERS = 400_000
TOLERANCE = 5 * 0.5 / VOTERS**0.5


@pytest.mark.parametrize("shared", [False, True])
def test_formulas_match_simulated_utilities(x64, shared):
    """Three modes whose sets overlap without nesting, and one party that is not available."""
    rng = np.random.default_rng(0)
    utility, mode_chances = np.array([0.5, -0.3, 0.0, 0.8, 2.0]), np.array([0.5, 0.3, 0.2])
    sets = np.array([[1, 1, 1, 1, 0], [1, 1, 0, 0, 0], [0, 1, 1, 0, 0]], bool)
    noise = rng.gumbel(size=(VOTERS, 1 if shared else 3, 5))
    would = np.where(sets, utility + noise, -np.inf).argmax(axis=2)
    vote = would[np.arange(VOTERS), rng.choice(3, VOTERS, p=mode_chances)]
    flows = np.bincount(5 * would[:, 0] + vote, minlength=25).reshape(5, 5) / VOTERS

    # One voter for each possible vote, weighted by how often it was cast.
    electorate = Electorate(
        attributes=np.tile(utility[None, :, None], 4),
        considered=np.tile(sets[..., None], 4),
        traits=np.ones((1, 4)),
        vote=np.arange(4),
        weights=np.bincount(vote).astype(float),
    )
    params = np.array([1.0, *np.log(mode_chances[1:] / mode_chances[0])])

    @jax.jit
    def computed(params):
        data, chances = (electorate, jax.random.key(0)), Chances(params, electorate)
        tallies = {
            (name, given): Tally(name, given, shared)(Draw(params, 0, False), data)
            for name in ("share", "flows", "scenarios", "modes")
            for given in (False, True)
        }
        return tallies, [chances.would_choose(mode, shared) for mode in range(3)]

    tallies, given_vote = jax.device_get(computed(params))
    scenarios = [np.bincount(votes, minlength=5) / VOTERS for votes in (vote, *would.T)]
    expected = {"share": 1 - flows.trace(), "flows": flows, "scenarios": scenarios}
    for (name, _), value in tallies.items():
        np.testing.assert_allclose(value, expected.get(name, mode_chances), atol=TOLERANCE)
    for mode, chances in enumerate(given_vote):
        joint = np.bincount(5 * would[:, mode] + vote, minlength=25).reshape(5, 5) / VOTERS
        np.testing.assert_allclose(chances * flows.sum(axis=0)[:4], joint[:, :4], atol=TOLERANCE)


def test_flows_add_up_to_the_vote_shares(table, fit):
    flows = fit.flows()["estimate"].unstack()
    scenarios = fit.counterfactual_shares()["estimate"]
    votes = table.groupby("party")["chosen"].sum() / 1000
    np.testing.assert_allclose(flows.sum(axis=0), votes[flows.columns])
    np.testing.assert_allclose(scenarios["actual"], votes[flows.columns])
    np.testing.assert_allclose(flows.sum(axis=1), scenarios["all sincere"])
    assert 1 - np.trace(flows) == pytest.approx(fit.strategic_share().estimate)
    within = fit.flows(among="preference")["estimate"].unstack()
    np.testing.assert_allclose(within, flows.div(flows.sum(axis=1), axis=0))


def test_drawn_choices_average_to_their_probabilities(fit):
    estimate, draws = fit._evaluate(Tally("flows", True, False), 1000, 0)
    _, smooth = fit._evaluate(Tally("flows", True, False), 1000, 0, realised=False)
    np.testing.assert_allclose(1000 * draws, np.round(1000 * draws), atol=1e-9)
    np.testing.assert_allclose(draws.sum(axis=1), np.tile(estimate.sum(axis=0), (1000, 1)))
    np.testing.assert_allclose(draws.mean(axis=0), smooth.mean(axis=0), atol=5 * 0.006 / 1000**0.5)


def test_the_interval_adds_doubt_about_each_voter_to_that_about_the_parameters(table, fit):
    voters, share = fit.voter_probabilities(), fit.strategic_share()
    papers = fit.strategic_share(parameters_only=True)
    among_voters = (voters["posterior"] * (1 - voters["posterior"])).sum() / 1000**2
    assert share.std_error == pytest.approx((papers.std_error**2 + among_voters) ** 0.5, rel=0.1)
    assert voters["posterior"].mean() == pytest.approx(share.estimate)
    assert voters["prior"].mean() == pytest.approx(fit.strategic_share("prior").estimate)
    assert voters["prior"].between(voters["prior_lower"], voters["prior_upper"]).all()
    assert abs(share.estimate - table.groupby("voter")["strategic"].first().mean()) < 0.05

    wasted = table.loc[(table["chosen"] == 1) & ~table["viable"], "voter"]
    assert (voters.loc[wasted, "posterior"] == 0).all()
    assert share == fit.strategic_share(seed=0) != fit.strategic_share(seed=1)


def test_simulation_recovers_three_modes(build, table):
    copies = pd.concat(table.assign(voter=table["voter"] + 1000 * n) for n in range(4))
    options = {"viable": ["viable", "top_three"], "mode": "1"}
    truth = {"distance": -1, "feeling": 1, "viable mode intercept": 0}
    truth["top_three mode intercept"] = -0.5
    simulated = build(copies, **options).simulate(seed=0, params=truth)
    fit = build(simulated, **options).fit()
    assert ((fit.params - pd.Series(truth)).abs() < 3.5 * fit.std_errors).all()
    modes, actual = fit.mode_shares(), simulated.groupby("voter")["true_mode"].first()
    assert list(modes.index) == ["sincere", "viable", "top_three"]
    errors = modes["estimate"] - actual.value_counts(normalize=True)
    assert (errors.abs() < 3.5 * modes["std_error"]).all()


def test_the_program_simulates_under_predictive(x64, model, fit):
    values = fit.params.to_numpy()
    sites = {"preference": np.tile(values[:2], (100, 1)), "mode": np.tile(values[2:], (100, 1, 1))}
    drawn = Predictive(model.program, sites)(jax.random.key(0), observed=False)
    strategic = np.mean(np.asarray(drawn["vote"]) != np.asarray(drawn["choices"])[..., 0])
    assert strategic == pytest.approx(fit.strategic_share("prior").estimate, abs=5 * 0.5 / 1e5**0.5)


def test_simulating_from_the_prior_is_seeded(model):
    first = model.simulate(seed=1)
    pd.testing.assert_frame_equal(first, model.simulate(seed=1))
    assert not first["chosen"].equals(model.simulate(seed=2)["chosen"])
    assert first.query("true_mode == 'strategic' and chosen == 1")["viable"].all()


def test_groups_are_fitted_apart_and_failures_explained(build, table, tmp_path):
    grouped = table.assign(region=np.where(table["voter"] < 900, "large", "small"))
    grouped.loc[grouped["region"] == "small", "viable"] = True
    with pytest.warns(em.DataWarning, match="could not be fitted"):
        groups = reloaded(build(grouped).fit_by("region"), tmp_path)
    alone, summary = build(table[table["voter"] < 900]).fit(), groups.summary()
    pd.testing.assert_series_equal(groups["large"].params, alone.params)
    assert summary.loc["large", "strategic_share"] == alone.strategic_share().estimate
    assert "not identified" in summary.loc["small", "note"]
    assert [label.get_text() for label in groups.plot().axes[0].get_yticklabels()] == ["large"]


def test_a_loaded_fit_answers_as_before(fit, tmp_path):
    loaded = reloaded(fit, tmp_path)
    assert loaded.strategic_share() == fit.strategic_share()
    assert f"{fit.strategic_share():.1%}" in repr(loaded)
    assert list(loaded._figures()) == ["share", "flows", "counterfactuals", "estimates"]


@pytest.mark.slow
def test_the_posterior_agrees_with_the_fit(fit, posterior, tmp_path):
    summary = reloaded(posterior, tmp_path).summary()
    assert (np.abs(summary["mean"].to_numpy() - fit.params) < 0.3 * fit.std_errors).all()
    np.testing.assert_allclose(summary["sd"], fit.std_errors, rtol=0.15)
    share, expected = posterior.strategic_share(), fit.strategic_share()
    assert share.estimate == pytest.approx(expected.estimate, abs=0.3 * expected.std_error)
    assert share.std_error == pytest.approx(expected.std_error, rel=0.15)
    assert np.trace(posterior.flows()["estimate"].unstack()) == pytest.approx(
        1 - share.estimate, abs=0.3 * share.std_error
    )


@pytest.mark.slow
def test_the_posterior_opens_in_arviz(fit, posterior):
    loo = arviz().loo(posterior.idata)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    assert elpd == pytest.approx(fit.loglik - fit.df, abs=1.5)
    votes = posterior.idata["posterior_predictive"]["vote"].to_numpy()
    expected = fit.counterfactual_shares("prior")["estimate"]["actual"]
    np.testing.assert_allclose(np.bincount(votes.ravel()) / votes.size, expected, atol=0.004)


def test_only_a_weighted_posterior_is_called_a_pseudo_posterior(build, table, posterior):
    weighted = build(table, weights="weight").sample(seed=1, chains=2, draws=500)
    assert "pseudo-posterior" in repr(weighted)
    assert "pseudo-posterior" not in repr(posterior)
