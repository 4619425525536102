import pytest

from hdbayes.models.bwise import BWiseClassifier, BWiseRegressor
from tests.models.bwise.cases import example


@pytest.fixture(scope="package")
def regression():
    X, y = example("BWiseRegressor")
    return BWiseRegressor().fit(X, y), X, y


@pytest.fixture(scope="package")
def classification():
    X, y = example("BWiseClassifier", 400)
    return BWiseClassifier().fit(X, y), X, y
