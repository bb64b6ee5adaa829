"""Checks that the tests of several models share."""

import dataclasses
import warnings
from contextlib import contextmanager

import jax
import numpy as np
import pandas as pd
import xarray as xr

import electmodels as em


@contextmanager
def quietly():
    """Ignore our own warnings, for a test that is about something else."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", em.ElectmodelsWarning)
        yield


def assert_same(left, right):
    """Two results, or any parts of them, are equal in value and in type."""
    if dataclasses.is_dataclass(left):
        assert type(left) is type(right)
        for field in dataclasses.fields(left):
            assert_same(getattr(left, field.name), getattr(right, field.name))
    elif isinstance(left, pd.DataFrame):
        pd.testing.assert_frame_equal(left, right, check_exact=True)
    elif isinstance(left, pd.Series):
        pd.testing.assert_series_equal(left, right, check_exact=True)
    elif isinstance(left, pd.Index):
        pd.testing.assert_index_equal(left, right)
    elif isinstance(left, xr.Dataset):
        xr.testing.assert_identical(left, right)
    elif isinstance(left, dict):
        assert list(left) == list(right)
        assert_same(list(left.values()), list(right.values()))
    elif isinstance(left, tuple | list):
        assert type(left) is type(right)
        for one, other in zip(left, right, strict=True):
            assert_same(one, other)
    elif isinstance(left, Warning):
        assert (type(left), str(left)) == (type(right), str(right))
    else:
        np.testing.assert_equal(left, right)


def reloaded(result, folder):
    """The result after saving and loading, checked to be whole."""
    result.save(folder / "result.emz")
    loaded = em.load(folder / "result.emz")
    assert_same(result, loaded)
    return loaded


def assert_lowers_for_cuda(function, *arguments):
    """The function compiles for a GPU as far as can be told without one, with no host callback."""
    with jax.enable_x64(True):
        exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module()
