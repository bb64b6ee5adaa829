"""Most tests share one survey's shape, because compilation is what they cost."""

import pytest

from electmodels.models.choice._entry import simulate
from tests.choice.surveys import model_of


@pytest.fixture(scope="session")
def survey():
    return simulate(seed=1, voters=500)["data"]


@pytest.fixture(scope="session")
def model(survey):
    return model_of(survey)


@pytest.fixture(scope="session")
def fit(model):
    return model.fit()


@pytest.fixture(scope="session")
def path(model):
    return model.lasso(n_lambdas=20)


@pytest.fixture(scope="session")
def bootstrapped(path):
    return path.select("bic").bootstrap(200)
