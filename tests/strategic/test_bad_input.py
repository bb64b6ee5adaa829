"""Data that cannot be used, and fits that must not be trusted."""

import dataclasses

import numpy as np
import pytest

import electmodels as em


def finite(estimate):
    return np.isfinite(dataclasses.astuple(estimate)).all()


def test_a_voter_with_no_viable_party_is_named(build, table):
    with pytest.raises(em.InputError, match=r"No party .* viable.* voter 7, 123\."):
        build(table.assign(viable=table["viable"] & ~table["voter"].isin([7, 123])))


def test_a_vote_outside_the_choice_set_is_named(table):
    table = table.assign(stood=(table["voter"] != 41) | (table["chosen"] == 0))
    with pytest.raises(em.InputError, match=r"Voter 41 .* choice set"):
        em.Choices.from_long(table, "voter", "party", "chosen", available="stood")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"viable": "everyone"}, "not identified.*every party is viable"),
        ({"viable": ["viable", "copy"]}, "not identified.*same parties"),
        ({"viable": ["viable", "viable"]}, "distinct"),
        ({"viable": []}, "distinct"),
        ({"viable": "share"}, "0 or 1"),
        ({"viable": "viabel"}, "Did you mean 'viable'"),
        ({"viable": None}, "either viable="),
        ({"shares": "share"}, "either viable="),
        ({"seats": 2}, "apply to shares="),
        ({"viable": None, "shares": "share", "seats": 0}, "seats"),
        ({"viable": None, "shares": "share", "seats": 9}, "not identified"),
        ({"viable": None, "shares": "feeling"}, "negative"),
        ({"viable": None, "shares": "distance", "district": "district"}, "different shares"),
        ({"preference": "distance + age"}, "'age' is the same for all of a voter's parties"),
        ({"preference": "distance + I(2 * distance)"}, "determined by 'distance'"),
        ({"preference": "1"}, "needs a term"),
        ({"preference": None}, "must be text"),
        ({"preference": "log(feeling)"}, "not finite"),
        ({"mode": "distance"}, "varies for voter"),
        ({"mode": "0"}, "no term"),
        ({"mode": None}, "must be text"),
        ({"mode": "age + I(age + 1)"}, "collinear"),
        ({"mode_scale": 0}, "positive"),
    ],
)
def test_unusable_options_name_their_cause(build, table, options, message):
    with pytest.raises(em.InputError, match=message):
        build(table.assign(everyone=1, copy=table["viable"]), **options)


def test_choices_with_votes_are_required(table):
    with pytest.raises(em.InputError, match="from_long"):
        em.StrategicVoting(table, "distance", "viable")
    with pytest.raises(em.InputError, match="no votes"):
        em.StrategicVoting(em.Choices.from_long(table, "voter", "party"), "distance", "viable")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model, fit: fit.strategic_share("posteriour"), "Did you mean 'posterior'"),
        (lambda model, fit: fit.flows(errors="same"), "errors"),
        (lambda model, fit: fit.flows(among="voters"), "among"),
        (lambda model, fit: fit.mode_shares(level=95), "level"),
        (lambda model, fit: fit.strategic_share(resamples=1), "resamples"),
        (lambda model, fit: fit.strategic_share(seed=-1), "seed"),
        (lambda model, fit: fit.plot("map"), "cannot show a str"),
        (lambda model, fit: fit.plot_flows(against=[model]), "cannot show"),
        (lambda model, fit: model.sample(sampler="gibbs"), "sampler"),
        (lambda model, fit: model.simulate(params={"distance": 1}), "'feeling'"),
        (lambda model, fit: model.simulate(params={"distanse": 1}), "Did you mean"),
        (lambda model, fit: model.predictor_tests([]), "at least one"),
        (lambda model, fit: model.fit_by("party"), "varies"),
    ],
)
def test_unusable_arguments_name_their_cause(model, fit, call, message):
    with pytest.raises(em.InputError, match=message):
        call(model, fit)


def test_voters_with_gaps_are_counted(build, table):
    gaps = table.astype({"viable": float})
    for voter, column in enumerate(["viable", "feeling", "feeling"]):
        gaps.loc[gaps["voter"].searchsorted(voter), column] = np.nan
    with pytest.warns(em.DataWarning, match="Left out 3 of the voters"):
        fit = build(gaps).fit()
    assert fit.dropped == {"a missing viable": 1, "a missing feeling": 2}
    assert fit.loglik == pytest.approx(build(table[table["voter"] > 2]).fit().loglik)


def test_a_categorical_term_takes_its_first_level_as_reference(build, table):
    terms = build(table, "party + party:age")._survey.preference_terms
    assert len(terms) == 8
    assert not any("Centre" in term for term in terms)


def test_a_mode_probability_of_one_is_on_its_bound(build, table, model, fit):
    everyone = model.simulate(params={**fit.params, "mode intercept": 50})
    with pytest.warns(em.BoundaryWarning, match="on its bound.*runs to 1"):
        bounded = build(everyone).fit()
    assert np.isnan(bounded.std_errors["mode intercept"])
    assert np.isfinite(bounded.std_errors["distance"])
    share = bounded.strategic_share()
    assert share.lower < everyone.groupby("voter")["strategic"].first().mean() < share.upper
    assert share.upper - share.lower < 0.1


def test_a_mode_probability_of_zero_is_on_its_bound(build, table):
    """Voters shun the parties that are marked as viable here."""
    shunned = table.assign(viable=~table["viable"] | (table["share"].rank() % 7 == 0))
    shunned = shunned[shunned.groupby("voter")["viable"].transform("any")]
    with pytest.warns(em.BoundaryWarning, match="on its bound.*runs to 0"):
        bounded = build(shunned).fit()
    share = bounded.strategic_share()
    assert finite(share)
    assert share.lower <= share.estimate < 1e-6 < share.upper < 0.05
    assert build(shunned).fit(prior=True).warnings == ()


def test_a_bound_for_some_voters_is_reported(build, table):
    loyal = table.eval("chosen == 1 and viable").groupby(table["voter"]).transform("any")
    with pytest.warns(em.BoundaryWarning, match="for some voters"):
        bounded = build(table.assign(age=1.0 * (loyal & (table["voter"] < 100)))).fit()
    assert finite(bounded.strategic_share())


def test_a_mode_term_without_information_is_not_identified(build, table):
    unopposed = table["voter"] < 100
    with pytest.warns(em.IdentificationWarning, match="not identified.*'mode age'"):
        fit = build(table.assign(age=1.0 * unopposed, viable=table["viable"] | unopposed)).fit()
    assert finite(fit.strategic_share())


@pytest.mark.parametrize("voters", [20, 1000])
def test_separation_is_reported(build, table, voters):
    telling = table.assign(feeling=table["chosen"] * (table["voter"] < voters))
    with pytest.warns(em.ElectmodelsWarning) as caught:
        fit = build(telling).fit()
    assert any(w.category is em.SeparationWarning and "'feeling'" in str(w.message) for w in caught)
    assert finite(fit.strategic_share())
    assert build(telling).fit(prior=True).std_errors.notna().all()


def test_an_extreme_outlier_leaves_everything_finite(build, table):
    outlier = table.copy()
    outlier.loc[outlier.query("chosen == 0").index[0], "distance"] = 1e5
    fit = build(outlier).fit()
    assert fit.converged
    assert fit.params["distance"] < -1.5
    assert finite(fit.strategic_share())
