import numpy as np
import pytest

from hdbayes import BWiseRegressor, InputError, SpikeSlabRegressor
from hdbayes.selection import screen

X = np.random.default_rng(0).normal(size=(20, 3))


@pytest.mark.parametrize("model", [BWiseRegressor(), SpikeSlabRegressor()])
def test_masked_values_are_refused_like_missing_ones(model):
    with pytest.raises(InputError, match=r"'x1' has a missing value.* row 4"):
        model.fit(np.ma.masked_equal(X, X[4, 1]), X[:, 0])
    with pytest.raises(InputError, match=r"y is missing.* row 4"):
        model.fit(X, np.ma.masked_equal(X[:, 0], X[4, 0]))


def test_the_screen_skips_masked_values():
    y = np.arange(20) % 2
    masked, gappy = np.ma.masked_greater(X, 1), np.where(X > 1, np.nan, X)
    np.testing.assert_array_equal(screen(masked, y, k=3).scores, screen(gappy, y, k=3).scores)
