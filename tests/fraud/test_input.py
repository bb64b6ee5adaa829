import numpy as np
import pandas as pd
import pytest

import electmodels as em
from electmodels.models.fraud._entry import TRUTH, build, simulate
from tests.helpers import quietly

COUNTS = ["eligible", "valid", "leader"]
BAD_ROWS = {
    "a missing count": (500, None, 100),
    "words in place of a count": (500, "Void", 100),
    "no register": (0, 300, 100),
    "no votes": (500, 0, 0),
    "more votes than voters": (500, 501, 100),
    "more votes for the leader than valid votes": (500, 300, 301),
}


def test_bad_rows_are_left_out_counted_and_kept(district):
    bad = pd.DataFrame(BAD_ROWS, index=COUNTS).T
    table = pd.concat([bad, district[COUNTS].astype(str)])
    table.loc["totals of other rows"] = table.apply(pd.to_numeric, errors="coerce").sum()
    with pytest.warns(em.ElectmodelsWarning) as caught:
        fit = build(table).fit()
    with quietly():
        clean = build(district).fit()
    reasons = [*BAD_ROWS, "totals of other rows"]
    assert "Left out 7 of the rows" in str(caught.pop(em.DataWarning).message)
    assert fit.dropped == dict.fromkeys(reasons, 1)
    assert fit.units.index.equals(table.index)
    assert fit.units.loc[reasons, "left_out"].tolist() == reasons
    assert fit.units.loc[reasons, "p_none":"stolen_votes"].isna().all(axis=None)
    pd.testing.assert_series_equal(fit.params, clean.params)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(valid=-t["valid"]), {}, "'valid' has a negative count"),
        (lambda t: t.assign(leader=t["leader"] + 0.5), {}, "'leader' has a fractional count"),
        (lambda t: t, {"leader": "leeder"}, "Did you mean 'leader'"),
        (lambda t: t, {"leader": []}, "at least one column"),
        (lambda t: t, {"leader": "valid"}, "'valid' is named twice"),
        (lambda t: t, {"leader": "district"}, "holds no counts"),
        (lambda t: t, {"baseline": "robst"}, "Did you mean 'robust'"),
        (lambda t: t, {"covariates": "urban"}, "Unknown column 'urban'"),
        (lambda t: t, {"covariates": "eligible + I(2 * eligible)"}, "collinear"),
        (lambda t: t, {"eligible": "valid", "valid": "eligible"}, "more votes than voters"),
        (lambda t: t.assign(leader=0), {}, "has no votes"),
        (lambda t: t.head(19), {}, "Too few rows: 19 usable"),
        (lambda t: t.head(0), {}, "Too few rows: 0 usable"),
        (lambda t: t.to_numpy(), {}, "must be a pandas DataFrame"),
        (lambda t: t.assign(valid=t["eligible"]), {"baseline": "normal"}, "the same turnout"),
    ],
)
def test_bad_input_names_its_cause(district, change, options, message):
    with pytest.raises(em.InputError, match=message):
        build(change(district), **options).fit()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit(starts=0), "starts must be"),
        (lambda m: m.fit_by("distrikt"), "Did you mean 'district'"),
        (lambda m: m.sample(sampler="gibbs"), "Unknown sampler"),
        (lambda m: m.sample(draws=10**6, log_likelihood=True), "fewer draws"),
        (lambda m: m.simulate(params={"alpha": 1}), "lacks a value for 'f_incremental'"),
        (lambda m: m.simulate(params=TRUTH["robust"] | {"alfa": 1}), "Did you mean 'alpha'"),
        (lambda m: m.simulate(params=TRUTH["robust"] | {"f_extreme": 0.9}), "impossible value"),
        (lambda m: m.simulate(params=TRUTH["robust"] | {"sigma_nu": -1}), "'sigma_nu'"),
        (lambda m: m.simulate(params=TRUTH["robust"] | {"rho": "high"}), "finite number for .rho."),
        (lambda m: simulate(districts=2, honest_districts=3), "cannot exceed"),
    ],
)
def test_bad_options_name_their_cause(district, call, message):
    with pytest.raises(em.InputError, match=message):
        call(build(district))


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.assign(valid=t["eligible"]),
        lambda t: t.assign(valid=t["eligible"], leader=t["eligible"]),
        lambda t: t.assign(eligible=1000, valid=600, leader=300),
        lambda t: t.assign(eligible=2, valid=1, leader=t.index % 2),
        lambda t: t[COUNTS] * 100_000,
        lambda t: t.assign(leader=(t.index == 0).astype(int)),
    ],
)
def test_degenerate_returns_give_numbers_or_a_warning(district, change):
    with quietly():
        fit = build(change(district)).fit()
    assert np.isfinite([fit.loglik, fit.p_value, fit.fraud_share]).all()
    assert fit.units.drop(columns="left_out").notna().all(axis=None)
    assert fit.warnings or fit.summary().notna().all(axis=None)
    assert "not proof" in repr(fit)


def test_covariates_may_be_missing_or_constant(district):
    table = district.assign(urban=np.where(district.index < 3, np.nan, 1.0))
    with quietly():
        fit = build(table, covariates="urban").fit()
    assert fit.dropped == {"a missing covariate": 3}
    assert any("'urban' is the same in every unit" in str(doubt) for doubt in fit.warnings)


def test_headers_may_differ_in_case_and_the_table_is_untouched(district):
    table = district.rename(columns={"valid": " Valid"})
    before = table.copy()
    simulated = build(table).simulate(seed=1)
    pd.testing.assert_frame_equal(table, before)
    assert simulated.eval("0 <= leader <= valid <= eligible").all()
    assert list(simulated.attrs["params"]) == list(TRUTH["robust"])


@pytest.mark.parametrize(("units", "is_doubted"), [(49, True), (50, False)])
def test_the_papers_p_value_is_doubted_with_few_units(district, units, is_doubted):
    with quietly():
        fit = build(district[:units], baseline="normal").fit()
    assert ("p-value is too small" in " ".join(str(fit).split())) == is_doubted
