import numpy as np
import pytest

from hdbayes.models.predictive import Predictive


@pytest.mark.parametrize("df", [4, np.inf])
def test_one_component_has_the_interval_of_two_copies_of_it(df):
    location, scale = np.array([[-3.0, 0.0, 1e6, 2.0]]), np.array([[0.5, 1e-4, 20.0, 0.0]])
    single = Predictive(np.ones(1), location, scale, df)
    double = Predictive(np.full(2, 0.5), location.repeat(2, axis=0), scale.repeat(2, axis=0), df)
    np.testing.assert_allclose(single.interval(0.9), double.interval(0.9), rtol=1e-12)
