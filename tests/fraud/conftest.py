import pytest

from electmodels.models.fraud._entry import build, simulate
from tests.helpers import quietly


@pytest.fixture(scope="session")
def election():
    """More units than one chunk holds, so that the starts run on a sample."""
    return simulate(seed=1, units=3000)["data"]


@pytest.fixture(scope="session")
def fit(election):
    return build(election).fit()


@pytest.fixture(scope="session")
def district():
    return simulate(seed=2, units=250)["data"]


@pytest.fixture(scope="session")
def districts():
    """Three honest districts, three with fraud, and one that is too small, shuffled."""
    table = simulate(seed=3, units=1500, districts=6, honest_districts=3)["data"]
    table.loc[:4, "district"] = "tiny"
    table.loc[7, "valid"] = 0
    return table.sample(frac=1, random_state=0).rename(index="station {}".format)


@pytest.fixture(scope="session")
def groups(districts):
    with quietly():
        return build(districts).fit_by("district")
