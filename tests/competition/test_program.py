"""The NumPyro program, the sampled positions, and the ways in from a survey."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer import Predictive

import electmodels as em
from electmodels.models.competition._entry import ENTRY
from electmodels.models.competition._kernel import support_for
from electmodels.models.competition._program import log_parts
from electmodels.results._arviz import arviz
from electmodels.samplers._programs import ProgramDensity
from tests.competition.races import POSITIONS, VOTERS, gaps, race
from tests.helpers import quietly, reloaded
from tests.samplers.checks import assert_mean


def test_the_tuned_density_equals_the_program(x64):
    model = race(sigma=[0.05, 0.3, 0.15], valence={"A": 0.1})
    inner = model._race
    data = support_for(inner.electorate, inner.positions, 1), inner.lower[1], inner.upper[1]
    density = ProgramDensity.of(lambda _: model.program("B"), None)
    points = np.random.default_rng(0).normal(size=(5, 2))
    tuned, plain = (
        jax.jit(jax.vmap(jax.value_and_grad(lambda at, f=parts: sum(f(at, data)))))(points)
        for parts in (log_parts, density)
    )
    np.testing.assert_allclose(tuned[0], plain[0], atol=1e-6)
    np.testing.assert_allclose(tuned[1], plain[1], atol=1e-5)


def test_the_program_simulates_the_computed_chances(x64):
    model = race(uncertainty=0.1, limits=(0, 1))
    placed = handlers.condition(model.program, {"place": POSITIONS.loc["Challenger"].to_numpy()})
    votes = Predictive(placed, num_samples=4000)(jax.random.key(0), observed=False)["vote"]
    frequencies = np.mean(np.asarray(votes)[..., None] == np.arange(3), axis=0)
    np.testing.assert_allclose(frequencies, model.probabilities(), atol=5 * 0.5 / 4000**0.5)


def test_nearly_certain_voters_choose_the_nearest():
    table = race(sigma=1e-9).simulate(seed=1, params={"A": [0.9, 0.9]})
    distances = np.linalg.norm(gaps(positions=[[0.9, 0.9], *POSITIONS[1:].to_numpy()]), axis=-1)
    pd.testing.assert_frame_equal(table[VOTERS.columns], VOTERS)
    assert list(table["vote"]) == list(POSITIONS.index[distances.argmin(axis=1)])


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["tempered", "nuts"])
def test_sampled_positions_follow_the_vote_surface(sampler, tmp_path):
    model = race(limits=(0, 1))
    surface = model.vote_surface(points=201).unstack().to_numpy()[1::2, 1::2]
    x, y = np.meshgrid(*[np.linspace(0, 1, 201)[1::2]] * 2, indexing="ij")
    with quietly():
        posterior = reloaded(model.sample(sampler=sampler, draws=500, predictive=True), tmp_path)
    draws = posterior.idata.posterior["position"].to_numpy()
    assert_mean(draws[..., 0], np.average(x, weights=surface))
    assert_mean((draws - 0.5).prod(axis=-1), np.average((x - 0.5) * (y - 0.5), weights=surface))
    everyone = posterior.idata.posterior_predictive["shares"].sel(candidate="Challenger")
    np.testing.assert_allclose(everyone, posterior.idata.posterior["share"], atol=1e-6)
    assert "position[economy]" in arviz().summary(posterior.idata).index
    assert posterior.shares.equals(model.vote_shares(posterior.positions))


def test_placements_and_the_recipe_forms_agree():
    survey = VOTERS.add_prefix("self_")
    for name, place in POSITIONS[:2].iterrows():
        for issue, value in place.items():
            survey[f"{name.lower()}_{issue}"] = [np.nan] * 30 + [value] * 20 + [0.0] * 10
    options = {"issues": list(VOTERS), "candidates": ["A", "B"], "entrant": "New"}
    voters, positions = em.SpatialCompetition.placements(survey, **options)
    np.testing.assert_allclose(positions, [*POSITIONS[:2].to_numpy(), VOTERS.mean()])
    expected = race(voters, positions, 0.5).vote_shares()
    lists = {name: list(place) for name, place in positions.iterrows()}
    for model in (
        ENTRY.build(survey, **options),
        ENTRY.build(voters, positions=positions.reset_index()),
        ENTRY.build(voters, positions=lists, issues=list(VOTERS)),
    ):
        pd.testing.assert_series_equal(model.vote_shares(), expected)


def test_a_fitted_choice_model_gives_its_own_shares():
    rng = np.random.default_rng(0)
    survey = pd.DataFrame(rng.random((1000, 2)), columns=VOTERS.columns)
    closeness = -abs(gaps(survey))
    survey["age"] = rng.normal(size=1000)
    means = closeness @ [6, 3] + [0.5, 0, -0.5] + np.outer(survey["age"], [0.7, 0, 0])
    survey["vote"] = POSITIONS.index[(means + rng.gumbel(size=means.shape)).argmax(axis=1)]
    wide = {
        f"{issue}_{party}": closeness[:, j, k]
        for j, party in enumerate(POSITIONS.index)
        for k, issue in enumerate(VOTERS)
    }
    choices = em.Choices.from_wide(
        survey[["age", "vote"]].assign(**wide),
        choice="vote",
        alternatives=list(POSITIONS.index),
        varying={issue: issue + "_{}" for issue in VOTERS},
    )
    fit = em.VoteChoice(choices, voter="age", specific="economy", generic="society").fit()
    model = em.SpatialCompetition.from_fit(fit, survey, POSITIONS)
    # A logit with intercepts reproduces the observed shares; Normal errors differ a little.
    observed = survey["vote"].value_counts(normalize=True)[POSITIONS.index]
    np.testing.assert_allclose(model.vote_shares(), observed, atol=0.015)
    truth = np.exp(means) / np.exp(means).sum(axis=1, keepdims=True)
    assert np.abs(model.probabilities().to_numpy() - truth).mean() < 0.04
    with pytest.raises(em.InputError, match="differ in the issues 'society'"):
        em.SpatialCompetition.from_fit(fit, survey, POSITIONS[["economy"]])


@pytest.mark.slow
def test_a_challenger_beats_gore_and_bush(real_table):
    survey = real_table("surveys/anes_2000_issues.csv")
    issues = [name.removeprefix("self_") for name in survey if name.startswith("self_")]
    with quietly():
        model = ENTRY.build(survey, issues=issues, candidates=["Gore", "Bush"], entrant="New")
        found = model.best_response("New", starts=4)
    assert len(survey) - sum(found.dropped.values()) == 851
    assert found.shares.idxmax() == "New"
    assert found.gain.estimate > 0
