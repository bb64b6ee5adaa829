"""Nested, mixed and latent-class logits and random intercepts, against sums written out here."""

import functools
import warnings
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logsumexp, softmax

import electmodels as em
from electmodels.engine._maximum import expand
from electmodels.engine._problem import without_kernels
from studies import choice_surveys as surveys
from tests.helpers import reloaded

KINDS = ["nested", "mixed", "classes", "areas"]
FIXTURES = Path(__file__).parents[1] / "fixtures"


@functools.cache
def survey(kind):
    return getattr(surveys, kind)(0)


@functools.cache
def model(kind):
    return survey(kind).model(**({"draws": 512} if kind == "mixed" else {}))


@functools.cache
def fit(kind):
    return model(kind).fit()


def columns(table, name):
    return table[[f"{name}_{party}" for party in surveys.PARTIES]].to_numpy()


def utilities(table, params, prefix=""):
    intercepts = [0, *(params[f"{prefix}intercept[{party}]"] for party in "BCD")]
    slopes = sum(params.get(prefix + name, 0) * columns(table, name) for name in "xz")
    return np.where(columns(table, "stood"), intercepts + slopes, -np.inf)


def components(kind, table, params):
    """Each voter's weights of some logits, and their probabilities, as (logit, voter, party)."""
    if kind == "nested":
        own = utilities(table, params), columns(table, "stood"), params["nest[bloc]"]
        return np.ones((1, len(table))), surveys.nested_chances(*own)[None]
    if kind == "classes":
        second = expit(params.iloc[-2] + params.iloc[-1] * table["age"].to_numpy())
        each = [utilities(table, params, f"class {number}:") for number in (1, 2)]
        return np.array([1 - second, second]), softmax(each, axis=2)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    first, second = (axis.reshape(-1, 1, 1) for axis in np.meshgrid(nodes, nodes))
    log_z = params["log_mean[z]"] + params.iloc[-2] * first + params.iloc[-1] * second
    own = params["sd[x]"] * first * columns(table, "x") - np.exp(log_z) * columns(table, "z")
    weights = np.outer(weights, weights).reshape(-1, 1).repeat(len(table), axis=1) / (2 * np.pi)
    return weights, softmax(utilities(table, params) + own, axis=2)


def joint_logs(kind, table, params):
    """As (logit, person)."""
    weights, chances = components(kind, table, params)
    picked = chances[:, np.arange(len(table)), table["vote"].map(surveys.PARTIES.index)]
    people = table["person"].nunique()
    logs = np.log(picked.clip(1e-300)).reshape(len(picked), people, -1).sum(axis=2)
    return np.log(weights[:, :: len(table) // people]) + logs


@pytest.mark.parametrize("kind", KINDS)
def test_the_truth_is_recovered(kind):
    truth = pd.Series(survey(kind).truth)
    assert sorted(fit(kind).params.index) == sorted(truth.index)
    assert ((fit(kind).params - truth).abs() < 3.5 * fit(kind).std_errors).all()


@pytest.mark.parametrize("kind", KINDS[:3])
def test_the_likelihood_its_curvature_and_scenarios_are_those_written_out(kind):
    table, found = survey(kind).table, fit(kind)

    def loglik(params):
        return logsumexp(joint_logs(kind, table, params), axis=0).sum()

    assert found.loglik == pytest.approx(loglik(found.params), abs=0.01)
    # A tenth of a standard error along any principal axis costs 0.005, and there is no slope.
    move = 0.1 * np.linalg.cholesky(found.covariance) @ np.resize([1, -1], len(found.params))
    drops = [loglik(found.params) - loglik(found.params + sign * move) for sign in (1, -1)]
    np.testing.assert_allclose(drops, 0.005 * len(move), rtol=0.1)

    def chances(table):
        return np.einsum("cn,cnj->nj", *components(kind, table, found.params))

    np.testing.assert_allclose(found.predict(), chances(table), atol=1e-3)
    shares = found.vote_shares(without="C")
    rest = chances(table.assign(stood_C=False))
    np.testing.assert_allclose(shares["estimate"], rest.mean(axis=0), atol=1e-4)
    assert (shares["change_lower"] < shares["change"]).all()
    slope = (chances(table.assign(x_B=table["x_B"] + 1e-4)) - chances(table))[:, 1].mean() / 1e-4
    assert found.marginal_effects("x").loc[("x", "B"), "estimate"] == pytest.approx(slope, rel=1e-3)


def test_curves_and_calibration_are_drawn_from_the_probabilities():
    table = survey("nested").table[:150]
    found = survey("nested")._replace(table=table).model().fit()
    curve = found.plot_effect("x", colours={"C": "red"}).axes[0].get_lines()[2]
    x, height = curve.get_xydata()[-1]
    assert curve.get_color() == "red"
    chances = components("nested", table.assign(x_C=x), found.params)[1][0]
    assert height == pytest.approx(chances[:, 2].mean())
    points = found.plot_calibration().axes[0].get_lines()[1].get_xydata()
    np.testing.assert_allclose(points, found.calibration().loc["A", ["predicted", "observed"]])


def test_the_mixed_kernel_is_the_program(x64):
    table = survey("mixed").table.iloc[:203].assign(weight=lambda t: 1 + t["person"] % 3)
    problem = survey("mixed")._replace(table=table).model({"weights": "weight"}, draws=128)._problem
    position = (0.3 * np.random.default_rng(0).normal(size=problem.shape) * problem.free).ravel()
    tuned = expand(problem.posed, problem.posed.objective(), position)
    with without_kernels():
        direct = expand(problem.posed, problem.posed.objective(), position)
    free = problem.free.ravel()
    assert tuned.loss == pytest.approx(direct.loss, rel=1e-12)
    np.testing.assert_allclose(tuned.gradient[free], direct.gradient[free], atol=1e-9)
    np.testing.assert_allclose(
        *(at.information[free][:, free] for at in (tuned, direct)), atol=1e-8
    )


def test_draws_do_not_follow_the_rows_order_and_too_few_are_named():
    own = surveys.four_tastes(0, people=60, occasions=30)
    shuffled = own.table.sample(frac=1, random_state=0).assign(person=lambda t: 99 - t["person"])
    with pytest.warns(em.ConvergenceWarning, match="Twice the draws .* draws=512"):
        first, second = (
            own._replace(table=t).model(draws=100).fit() for t in (own.table, shuffled)
        )
    np.testing.assert_allclose(first.params, second.params, atol=1e-5)


def test_tastes_are_those_of_simulated_people():
    params, (first, second) = fit("mixed").params, np.random.default_rng(0).normal(size=(2, 10**6))
    x = params["x"] + params["sd[x]"] * first
    z = -np.exp(params["log_mean[z]"] + params.iloc[-2] * first + params.iloc[-1] * second)
    expected = [x.mean(), x.std(), np.mean(x > 0), z.mean(), np.median(z), z.std()]
    expected.append(np.corrcoef(x, np.log(-z))[0, 1])
    np.testing.assert_allclose(fit("mixed").tastes()["estimate"], expected, atol=0.006)
    assert fit("mixed").coefficients.loc["z", "A"] == pytest.approx(z.mean(), abs=0.003)


def test_classes_keep_their_order_and_find_their_members():
    found, table = fit("classes"), survey("classes").table
    np.testing.assert_allclose(
        model("classes").fit(seed=5, starts=4).params, found.params, atol=1e-4
    )
    chances = softmax(joint_logs("classes", table, found.params), axis=0).T
    np.testing.assert_allclose(found.class_probabilities(), chances, atol=1e-9)
    assert found.wald_test("x")["df"] == 2
    share = found.class_shares().loc["class 2"]
    assert share["lower"] < table["is_second"].mean() < share["upper"] < 0.5


@pytest.mark.slow
def test_the_table_of_classes_prefers_the_true_number():
    table = model("classes").compare_classes(3, starts=4)
    assert table["bic"].idxmin() == 2
    plain = survey("classes").model(classes=None, membership=None, panel=None).fit()
    assert table.loc[1, "loglik"] == pytest.approx(plain.loglik)
    assert survey("classes").model(classes=1).fit().loglik == pytest.approx(plain.loglik)


def test_without_their_own_parameters_they_are_the_plain_logit():
    data = surveys.plain(3)
    plain = data.model().fit()
    for options, name, value in [
        ({"nests": {"bloc": ["C", "D"]}}, "nest[bloc]", 1.0),
        ({"random": "x"}, "sd[x]", 0.0),
    ]:
        problem = data.model(**options)._problem
        params = plain.params.reindex(problem.labels, fill_value=value).to_numpy()
        assert problem.labels[-1] == name
        with jax.enable_x64(True):
            position = problem.positions(problem.from_params(params)).ravel()
            at = expand(problem.posed, problem.posed.objective(), position)
        assert at.loglik == pytest.approx(plain.loglik, abs=1e-7)


def test_a_nest_of_unlike_parties_is_doubted():
    with pytest.warns(em.BoundaryWarning, match=r"nest\[bloc\] is 1.*Outside \(0, 1\]"):
        surveys.nested(0, lambda_=1.6).model().fit()


def test_the_test_of_independence_points_to_the_right_model():
    assert surveys.plain(0).model().fit().independence_test()["p_adjusted"].min() > 0.05
    plain = survey("nested").model(nests=None).fit()
    table = plain.independence_test()
    assert table.index[0] == ("nest", "C + D")
    assert table["p_adjusted"].iloc[0] < 0.001
    # Score and likelihood-ratio tests agree to first order.
    assert table["z"].iloc[0] ** 2 == pytest.approx(fit("nested").lr_test(plain)["chi2"], rel=0.2)
    pooled = survey("mixed").model({"cluster": "person"}, random=None, correlated=False, panel=None)
    assert pooled.fit().independence_test().loc[("random", "x"), "p_adjusted"] < 0.05


def test_copies_of_people_within_clusters_add_no_information():
    own = survey("classes")
    once = own.model({"cluster": "person"}).fit(starts=3)
    table = pd.concat([own.table, own.table], ignore_index=True)
    table = table.assign(home=table["person"], person=table.index // 5)
    twice = own._replace(table=table).model({"cluster": "home"}).fit(starts=3)
    np.testing.assert_allclose(twice.std_errors, once.std_errors, rtol=1e-3)
    np.testing.assert_allclose(twice.design_effects, 2 * once.design_effects, rtol=1e-3)


def test_random_intercepts_of_two_parties_match_quadrature():
    table = survey("areas").table.query("vote in ['A', 'B']")
    choices = em.Choices.from_wide(table, "vote", varying={"x": "x_{}"})
    found = em.VoteChoice(choices, "(1 | area)", generic="x", reference="A").fit()
    sign, gap = np.where(table["vote"] == "B", 1, -1), (table["x_B"] - table["x_A"]).to_numpy()
    nodes, members = np.linspace(-6, 6, 121), np.eye(30)[table["area"]]

    def loss(at):
        logs = log_expit(sign * (at[0] + at[1] * gap + np.sqrt(2) * at[2] * nodes[:, None]))
        return -logsumexp(logs @ members + np.log(softmax(-(nodes**2) / 2))[:, None], axis=0).sum()

    exact = minimize(loss, [0, 1, 0.5])
    assert (np.abs(found.params - exact.x) < 0.1 * found.std_errors).all()
    assert found.loglik == pytest.approx(-exact.fun, abs=0.2)


def test_an_area_without_respondents_gets_a_wider_interval():
    cells = survey("areas").table.iloc[[0] * 31].assign(area=range(31), count=1).reset_index()
    table = fit("areas").poststratify(cells, by="area").xs("B", level="party")
    widths = np.log(table["upper"] / table["lower"] * (1 - table["lower"]) / (1 - table["upper"]))
    assert widths[30] > 1.5 * widths[:30].median()
    effects = fit("areas").area_effects()["estimate"].to_numpy().reshape(30, 4)
    expected = softmax(utilities(cells[:30], fit("areas").params) + effects, axis=1)
    np.testing.assert_allclose(table["estimate"][:30], expected[:, 1], atol=1e-9)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS[:3])
def test_the_lasso_drops_idle_terms_and_meets_maximum_likelihood(kind):
    idle = survey(kind).model(
        generic="x + z + v + w", **({"draws": 256} if kind == "mixed" else {})
    )
    with warnings.catch_warnings(action="ignore", category=em.ConvergenceWarning):
        full = idle.fit()  # on fewer draws than it would like
    path = idle.lasso(n_lambdas=15)
    best = path.select("bic")
    dropped = best.params.index[best.params == 0].str[-1]
    assert set(dropped) == {"v", "w"}
    assert path.at(0).loglik == pytest.approx(full.loglik, abs=1e-4)
    gaps = (best.debiased()["estimate"] - full.params) / full.std_errors
    assert gaps.abs().max() < 0.3
    assert best.refit().df == full.df - len(dropped)
    if kind == "nested":
        assert path.select("cv", folds=3).params["x"] > 0.5


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_the_posterior_lies_about_the_maximum(kind, tmp_path):
    own = survey(kind).model(draws=128) if kind == "mixed" else model(kind)
    with warnings.catch_warnings(action="ignore", category=em.SamplingWarning):
        posterior = own.sample(
            chains=2, draws=200, warmup=100, log_likelihood=True, predictive=True
        )
    table, found = posterior._params_table(), fit(kind)
    assert ((table["estimate"] - found.params).abs() < 0.8 * found.std_errors).all()
    np.testing.assert_allclose(table["std_error"], found.std_errors, rtol=0.35)
    shares = reloaded(posterior, tmp_path).vote_shares()
    votes = posterior._groups["posterior_predictive"]["vote"].to_numpy()
    np.testing.assert_allclose(
        np.bincount(votes.ravel()) / votes.size, shares["estimate"], atol=0.004
    )


@pytest.mark.slow
def test_priors_resamples_groups_and_folds_serve_a_richer_logit():
    own, found = model("nested"), fit("nested")
    held = own.fit(prior=True, priors={"nest[bloc]": dist.LogNormal(np.log(0.8), 0.001)})
    assert held.params["nest[bloc]"] == pytest.approx(0.8, abs=0.002)
    np.testing.assert_allclose(
        own.fit(prior=True, priors={"intercepts": dist.Normal(0, 2.5)}).params,
        own.fit(prior=True).params,
        atol=1e-5,
    )
    np.testing.assert_allclose(found.bootstrap(100).std_errors, found.std_errors, rtol=4 / 200**0.5)
    table = em.VoteChoice.compare(
        {"nested": found, "plain": survey("nested").model(nests=None).fit()}
    )
    assert table.loc["nested", "cv"] == pytest.approx(found.aic, abs=6)
    assert table["cv"].idxmin() == "nested"


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_is_saved_tabled_drawn_and_simulated(kind, tmp_path):
    found = fit(kind)
    again = reloaded(found, tmp_path)
    assert repr(again) == repr(found)
    pd.testing.assert_frame_equal(again.vote_shares(without="D"), found.vote_shares(without="D"))
    assert (
        found.params.index[-1].partition("[")[0].replace("|", r"\|")
        in em.table({kind: found}).to_markdown()
    )
    assert all(figure.axes for figure in found._figures().values())
    new = model(kind).simulate(params=found.params)
    assert new.attrs["params"] == pytest.approx(dict(found.params))
    slack = 0.12 if kind == "areas" else 0.05
    shares = new["vote"].value_counts(normalize=True)[surveys.PARTIES]
    np.testing.assert_allclose(shares, found.vote_shares()["estimate"], atol=slack)


@pytest.mark.parametrize("kind", KINDS)
def test_the_first_saved_fits_still_answer(kind):
    saved = em.load(FIXTURES / f"choice_{kind}_v1.emz")
    truth = pd.Series(survey(kind).truth)
    assert ((saved.params - truth).abs() < 4 * saved.std_errors).all()
    assert saved.predict().sum(axis=1).to_numpy() == pytest.approx(1)


def test_a_recipe_fits_a_nested_logit(tmp_path):
    survey("nested").table.to_csv(tmp_path / "survey.csv", index=False)
    (tmp_path / "recipe.toml").write_text(
        """model = "choice"
        [data]
        file = "survey.csv"
        [options]
        choice = "vote"
        varying = {x = "x_{}", z = "z_{}"}
        available = "stood_{}"
        generic = "x + z"
        nests = {bloc = ["C", "D"]}"""
    )
    em.run(tmp_path / "recipe.toml", tmp_path / "out")
    (result,) = (tmp_path / "out" / "results").iterdir()
    assert em.load(result).loglik == pytest.approx(fit("nested").loglik)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nests": ["C", "D"]}, "must be a dict"),
        ({"nests": {"a": ["A", "B"], "b": ["b", "C"]}}, "'B' is in more than one nest"),
        ({"nests": {"a": ["A", "E"]}}, "party 'E'"),
        ({"nests": {"a": list("ABCD")}}, "plain logit"),
        ({"nests": {"a": ["A", "B"]}, "classes": 2}, "only one of"),
        ({"random": "y"}, "random="),
        ({"random": {"x": "uniform"}}, "distribution"),
        ({"random": {"intercept": "lognormal"}}, "Only a generic term"),
        ({"draws": 100}, "random="),
        ({"panel": "person"}, "cluster="),
        ({"classes": 2, "membership": "x_A", "panel": "person"}, "one value of each membership"),
        ({"voter": "(age | person)"}, "must be an intercept"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(em.InputError, match=message):
        survey("mixed")._replace(options={}).model(**options)


def test_a_person_has_one_weight():
    table = survey("mixed").table.assign(weight=lambda t: 1 + t.index % 2)
    with pytest.raises(em.InputError, match="one weight, but person 0 has several"):
        survey("mixed")._replace(table=table).model({"weights": "weight"}).fit()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "loglik", "params"),
    [
        (
            {"nests": {"old": ["train", "car"]}},
            -5236.9,
            [-0.5119, -0.1672, -0.8987, -0.8567, 0.4868],
        ),
        ({"random": "time"}, -5214.893, [-0.4019, 0.1371, -2.2598, -1.2856, 1.6576]),
    ],
)
def test_swissmetro_matches_independent_solvers(real_table, options, loglik, params):
    choices = em.Choices.from_wide(
        real_table("surveys/swissmetro.csv"),
        "choice",
        ["train", "metro", "car"],
        varying={"time": "time_{}", "cost": "cost_{}"},
        available="available_{}",
    )
    found = em.VoteChoice(choices, generic="time + cost", reference="metro", **options).fit()
    assert found.loglik == pytest.approx(loglik, abs=0.01)
    np.testing.assert_allclose(found.params, params, atol=5e-4)
