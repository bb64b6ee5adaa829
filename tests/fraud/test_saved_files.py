"""Files written in version 1 of the format must open for ever."""

from pathlib import Path

import pytest

import electmodels as em

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("kind", ["fit", "groups", "posterior"])
def test_saved_results_open_and_work(kind):
    result = em.load(FIXTURES / f"fraud_{kind}_v1.emz")
    assert type(result).__name__ == f"Fraud{kind.title()}"
    assert len(result.summary()) > 1
    assert len(result.units) == 120
    assert "not proof" in result._findings()[-1]
    assert result._figures()


def test_a_saved_fit_still_computes():
    fit = em.load(FIXTURES / "fraud_fit_v1.emz")
    assert fit.totals().loc["fraud_share", "estimate"] == pytest.approx(fit.fraud_share)
    assert fit.paper_magnitudes()[["p_i", "p_e"]].sum() == pytest.approx(fit.fraud_share, rel=0.3)
    assert fit.test(resamples=3).loc["bootstrap", "p_value"] == 1 / 4
    assert fit.bootstrap(5).std_errors["tau"] > 0
