import pytest

import electmodels as em
from electmodels.forensics._entry import PARTIES, simulate
from tests.helpers import quietly


@pytest.fixture(scope="session")
def audit_of():
    def fit(table, **changes):
        options = {"eligible": "eligible", "valid": "valid", "parties": PARTIES}
        options |= {"areas": ["region", "district"]}
        with quietly():
            return em.Forensics(table, **options | changes).fit()

    return fit


@pytest.fixture(scope="session")
def two_clouds():
    """An honest election of towns and villages."""
    return simulate(seed=1, units=2000)["data"]


@pytest.fixture(scope="session")
def honest(two_clouds, audit_of):
    return audit_of(two_clouds)


@pytest.fixture(scope="session")
def stuffed():
    return simulate(seed=2, units=2000, struck=0.15)["data"].rename(index="station {}".format)


@pytest.fixture(scope="session")
def audit(stuffed, audit_of):
    return audit_of(stuffed, coordinates=("lat", "lon"))
