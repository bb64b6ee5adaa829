"""Files written by format version 1 must keep opening and answering."""

from pathlib import Path

import pytest

import electmodels as em

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize(("kind", "turnout"), [("fit", 0.4532271), ("posterior", 0.4100457)])
def test_saved_results_still_answer(kind, turnout):
    result = em.load(FIXTURES / f"turnout_{kind}_v1.emz")
    estimates = result.summary().iloc[:, 0]
    assert list(estimates.index) == ["intercept", "minority", "overreport[intercept]", "sd[wave]"]
    assert result.turnout().estimate == pytest.approx(turnout, abs=1e-6)
    assert len(result.group_effects()) == 3
    assert result.plot(against={}).axes


def test_a_saved_sensitivity_analysis_still_answers():
    result = em.load(FIXTURES / "turnout_sensitivity_v1.emz")
    assert result.summary()["estimate"].is_monotonic_decreasing
    assert result.plot().axes


def test_a_saved_lasso_path_with_a_design_still_refits():
    path = em.load(FIXTURES / "turnout_path_v1.emz")
    assert path.at(1e3).params["age"] == 0
    assert path.at(1e-6).params["age"] == pytest.approx(path.params["age"].iloc[-1], abs=1e-4)
