import numpy as np
import pytest
from scipy import optimize, special

from hdbayes.models.predictive import Predictive


@pytest.mark.parametrize("df", [4, np.inf])
def test_one_component_has_the_interval_of_two_copies_of_it(df):
    location, scale = np.array([[-3.0, 0.0, 1e6, 2.0]]), np.array([[0.5, 1e-4, 20.0, 0.0]])
    single = Predictive(np.ones(1), location, scale, df)
    double = Predictive(np.full(2, 0.5), location.repeat(2, axis=0), scale.repeat(2, axis=0), df)
    np.testing.assert_allclose(single.interval(0.9), double.interval(0.9), rtol=1e-12)


@pytest.mark.parametrize("df", [3, 40.5, np.inf])
@pytest.mark.parametrize("apart", [0.0, 0.3, 3.0, 1e3])
@pytest.mark.parametrize("level", [0.02, 0.95, 1 - 1e-9])
def test_intervals_equal_those_of_a_plain_root_search(df, apart, level):
    rng = np.random.default_rng(0)
    weights, location = rng.dirichlet(np.ones(7)), 5 + apart * rng.normal(size=(7, 4))
    scale = np.exp(rng.normal(size=(7, 4)) * [0, 0.1, 1, 4])
    found = Predictive(weights, location, scale, df).interval(level)

    def excess(x, row, sign):
        z = sign * (x - location[:, row]) / scale[:, row]
        return weights @ special.stdtr(df, z) - (1 - level) / 2

    expected = [
        [optimize.brentq(excess, -1e9, 1e9, (row, sign), maxiter=500) for sign in (1, -1)]
        for row in range(4)
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def test_components_without_spread_give_their_own_order_statistics():
    law = Predictive.of_draws(np.arange(7.0)[:, None], 0.0)
    np.testing.assert_allclose(law.interval(0.5), [[1, 5]], atol=1e-9)
