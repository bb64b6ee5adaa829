import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import electmodels as em
from electmodels.forensics._entry import PARTIES
from studies.forensics_elections import injected
from tests.helpers import quietly, reloaded

OPTIONS = {"leader": "leader", "parties": PARTIES}
COUNTS = {"eligible": "eligible", "valid": "valid"}


def words(result):
    return " ".join(str(result).split())


def test_two_honest_clouds_fool_the_pooled_mixture_and_not_the_verdict(two_clouds, honest):
    assert honest.verdict == "ordinary"
    assert honest.fraud_share < 0.003
    assert not honest.by_area("district")["flagged"].any()
    assert honest.ladder["fits"].tolist() == [False, True, True]
    assert not re.search(r"\d votes", words(honest))

    with quietly():
        fit = em.FraudMixture(two_clouds, **COUNTS, leader="leader").fit()
    assert fit.fraud_share > 0.05
    assert honest.ladder.loc["pooled", "fraud_share"] == pytest.approx(fit.fraud_share, abs=0.005)
    assert any(isinstance(w, em.MisfitWarning) and "Forensics" in str(w) for w in fit.warnings)
    assert not re.search(r"\d votes", words(fit))


def test_scattered_fraud_is_anomalous_and_measured(stuffed, audit):
    truth = stuffed["true_fraud_votes"].sum() / stuffed["valid"].sum()
    assert audit.verdict == "anomalous"
    assert audit.ladder["lower"].iloc[-1] < truth < audit.ladder["upper"].iloc[-1]
    assert audit.fraud_share == pytest.approx(truth, abs=0.005)
    assert audit.units["fraud_votes"].sum() == pytest.approx(
        audit.fraud_share * stuffed["valid"].sum()
    )
    assert "not proof" in words(audit)


def test_fraud_over_whole_areas_is_not_ordinary(two_clouds, audit_of):
    audit = audit_of(injected(two_clouds, OPTIONS, "whole_areas", 0.04, 0))
    assert audit.ladder.loc["neighbours", "fraud_share"] < 0.025
    assert audit.verdict != "ordinary"
    assert "covers whole areas" in words(audit)
    assert audit.recount(5).attrs["baseline"] == "like_places"


def test_results_set_to_a_target_are_anomalous_with_no_baseline(two_clouds, audit_of):
    table = two_clouds.copy()
    moved = np.ceil(np.ceil(100 * table["leader"] / table["valid"]) / 100 * table["valid"] - 0.5)
    moved = (moved - table["leader"]).astype(int) * (table.index % 5 == 0)
    audit = audit_of(table.assign(leader=table["leader"] + moved, left=table["left"] - moved))
    assert (audit.verdict, audit._drivers) == ("anomalous", ("integers",))


def test_with_nothing_to_tell_places_apart_it_accuses_nobody(two_clouds, audit_of):
    audit = audit_of(two_clouds, parties="leader", areas=None, eligible=2000)
    assert "same number of voters or ballots" in words(audit)
    audit = audit_of(two_clouds, parties="leader", areas=None)
    assert audit.verdict != "anomalous"
    assert list(audit.ladder.index) == ["pooled", "like_places"]
    assert "no rivals' columns" in words(audit)
    assert "no areas" in words(audit)


def test_few_stations_are_unclear_whatever_they_show(stuffed, audit_of):
    audit = audit_of(stuffed[:120])
    assert audit.verdict == "unclear"
    assert "too few" in words(audit)


def test_tiny_stations_and_regional_parties_raise_no_alarm(two_clouds, audit_of):
    rng = np.random.default_rng(0)
    tiny = two_clouds.assign(**{party: rng.binomial(two_clouds[party], 0.02) for party in PARTIES})
    absent = rng.binomial(tiny["eligible"] - tiny["valid"], 0.02)
    tiny["valid"] = tiny[PARTIES].sum(axis=1)
    audit = audit_of(tiny.assign(eligible=tiny["valid"] + absent))
    assert (audit.verdict != "anomalous", audit.fraud_share) == (True, 0)

    elsewhere = two_clouds["leader"] * (two_clouds["region"] > "R02")
    regional = two_clouds.assign(leader=two_clouds["leader"] - elsewhere, fourth=elsewhere)
    assert audit_of(regional, parties=[*PARTIES, "fourth"], leader="leader").verdict == "ordinary"


def test_the_order_of_rows_and_of_parties_changes_nothing(stuffed, audit, audit_of):
    shuffled = stuffed.sample(frac=1, random_state=0)
    again = audit_of(shuffled, coordinates=("lat", "lon"), parties=PARTIES[::-1])
    pd.testing.assert_frame_equal(again.ladder, audit.ladder, check_exact=True)
    pd.testing.assert_frame_equal(again.tests, audit.tests, check_exact=True)
    pd.testing.assert_frame_equal(again.units.loc[stuffed.index], audit.units)


def test_an_audit_survives_saving(audit, tmp_path):
    assert repr(reloaded(audit, tmp_path)) == repr(audit)


def test_the_first_saved_audit_still_answers():
    audit = em.load(Path(__file__).parents[1] / "fixtures" / "forensics_audit_v1.emz")
    assert (audit.verdict, len(audit.units)) == ("anomalous", 240)
    assert audit.by_area()["fraud_votes"].sum() == pytest.approx(audit.units["fraud_votes"].sum())
    assert audit.outcome()["share"].sum() == pytest.approx(1)
    assert "not proof" in words(audit)
    assert audit.plot_map().axes


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parties": None}, "Name the columns"),
        ({"parties": [*PARTIES, "eligible"]}, "named twice"),
        ({"parties": [*PARTIES, "copy"]}, "add up to more than 'valid'"),
        ({"leader": "leeder"}, "Did you mean 'leader'"),
        ({"leader": PARTIES}, "one party"),
        ({"areas": ["regoin"]}, "Did you mean 'region'"),
        ({"areas": ["region", "region"]}, "twice"),
        ({"ballots": "left"}, "less than 'valid'"),
        ({"coordinates": ["lat"]}, "two columns"),
        ({"coordinates": ["eligible", "lon"]}, "in degrees"),
        ({"eligible": 0}, "at least 1"),
    ],
)
def test_bad_input_names_its_cause(two_clouds, changes, message):
    with pytest.raises(em.InputError, match=message):
        em.Forensics(two_clouds.eval("copy = left"), **COUNTS | {"parties": PARTIES} | changes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "verdict"), [("israel_2022", "ordinary"), ("moscow_2011", "anomalous")]
)
def test_real_elections(real_table, audit_of, name, verdict):
    table = real_table(f"returns/{name}.csv.gz")
    parties = list(table.loc[:, "valid":].columns[1:].drop("assigned", errors="ignore"))
    leader = "yesh_atid" if name == "israel_2022" else None
    audit = audit_of(table, parties=parties, leader=leader, ballots="ballots")
    assert audit.ladder.loc["pooled", "fraud_share"] > 0.08
    assert audit.verdict == verdict
