"""Results that were saved from simulated data, and must open in every later release."""

from pathlib import Path

import pytest

import electmodels as em


def saved(kind):
    return em.load(Path(__file__).parents[1] / "fixtures" / f"{kind}_v1.emz")


def test_a_programs_fit_opens():
    fit = saved("model_fit")
    assert fit.summary().loc["means[0]", "upper"] == pytest.approx(101.3, abs=0.05)
    assert fit.memberships.shape == (90, 2)


def test_a_path_and_its_selection_open():
    chosen = saved("model_path").select("bic").params
    assert chosen["beta[4]"] == pytest.approx(-0.5062, abs=1e-4)
    assert chosen.equals(saved("model_penalised").params)


def test_a_fit_opens_with_its_design():
    fit = saved("strategic_design")
    assert fit.summary().loc["mode intercept", "design_effect"] == pytest.approx(6.968, abs=1e-3)
    assert "only 4 clusters" in str(fit)
