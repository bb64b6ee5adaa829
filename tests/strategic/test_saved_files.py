"""Files in the first format, from 120 simulated voters, still open and answer."""

from pathlib import Path

import pytest

import electmodels as em


def saved(kind):
    return em.load(Path(__file__).parents[1] / "fixtures" / f"strategic_{kind}_v1.emz")


@pytest.mark.parametrize(
    ("kind", "share", "tolerance"),
    [
        ("fit", 0.35294, 1e-5),
        ("posterior", 0.351, 0.01),  # the voters' unseen choices are drawn afresh
        ("stated_reasons", 0.34167, 1e-5),
        ("alvarez_nagler", 0.38333, 1e-5),
    ],
)
def test_saved_results_give_their_share(kind, share, tolerance):
    result = saved(kind)
    assert result.strategic_share().estimate == pytest.approx(share, abs=tolerance)
    assert result.summary().notna().all(axis=None)


@pytest.mark.parametrize(("kind", "share"), [("groups", 0.26989), ("predictor_tests", 0.46667)])
def test_saved_tables_give_their_shares(kind, share):
    assert saved(kind).summary()["strategic_share"].iloc[0] == pytest.approx(share, abs=1e-5)
