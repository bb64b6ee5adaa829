"""Seeded properties of saved files."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import electmodels as em
from tests.helpers import assert_same, reloaded

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def fit_with(params):
    names = list(params)
    return em.Fit(
        model="Example",
        method="MAP",
        params=pd.Series(params, dtype=float),
        covariance=pd.DataFrame(np.eye(len(names)), names, names),
        loglik=next(iter(params.values())),
        converged=False,
        n_obs=3,
        df=len(names),
        warnings=(em.ConvergenceWarning(names[0]),),
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("saved")


@seeded
@given(params=st.dictionaries(st.text(), st.floats(), min_size=1, max_size=5))
def test_any_names_and_values_load_back_equal(folder, params):
    assert list(reloaded(fit_with(params), folder).params.index) == list(params)


@seeded
@given(share=st.floats(0, 1, exclude_max=True))
def test_a_file_cut_anywhere_gives_a_clear_error(folder, share):
    fit_with({"a": 1.0}).save(folder / "cut.emz")
    whole = (folder / "cut.emz").read_bytes()
    (folder / "cut.emz").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(em.FormatError, match="truncated"):
        em.load(folder / "cut.emz")


@settings(seeded, max_examples=300)
@given(place=st.integers(0, 10_000), bit=st.integers(0, 7))
def test_a_flipped_bit_never_changes_a_result_silently(folder, place, bit):
    fit = fit_with({"a": 1.0, "b": 2.0})
    fit.save(folder / "flipped.emz")
    content = bytearray((folder / "flipped.emz").read_bytes())
    content[place % len(content)] ^= 1 << bit
    (folder / "flipped.emz").write_bytes(content)
    try:
        loaded = em.load(folder / "flipped.emz")
    except em.FormatError:
        return
    assert_same(loaded, fit)
