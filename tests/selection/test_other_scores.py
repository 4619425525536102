import numpy as np
import pytest
from scipy import sparse, stats
from sklearn.feature_selection import f_regression

from hdbayes import InputError
from hdbayes.core import columns
from hdbayes.selection import screen

RNG = np.random.default_rng(0)
Y = RNG.normal(100, 3, 20)
X = RNG.normal(size=(20, 60)) + np.outer(Y, RNG.normal(0, 0.2, 60))


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(columns, "BLOCK_VALUES", 20 * 7)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, lambda X: X + 1e6])
def test_pearson_keeps_the_largest_absolute_correlations(form):
    expected = np.abs(stats.pearsonr(X, Y[:, None]).statistic)
    found = screen(form(np.c_[X, np.full(20, 0.1)]), Y, k=5, score="pearson")
    np.testing.assert_array_equal(found.kept, np.argsort(-expected)[:5])
    np.testing.assert_allclose(found.scores, expected[found.kept], rtol=1e-8)
    assert (found.n_dropped, found.threshold) == (55, pytest.approx(found.scores[-1]))


def test_a_feature_with_gaps_keeps_its_own_p_value():
    gappy = np.where(np.random.default_rng(1).random(X.shape) < 0.3, np.nan, X)
    gappy[2:, 0], gappy[:, 1] = np.nan, np.nan
    found = screen(gappy, Y, score="pearson")
    assert sorted(found.kept) == list(range(2, 60))
    own = [stats.pearsonr(x[x == x], Y[x == x]).pvalue for x in gappy.T[found.kept]]
    statistic = 18 * found.scores**2 / (1 - found.scores**2)
    np.testing.assert_allclose(stats.f.sf(statistic, 1, 18), own, rtol=1e-6)


def test_a_score_of_scikit_learn():
    found = screen(X, Y, k=5, score=f_regression)
    np.testing.assert_array_equal(found.kept, screen(X, Y, k=5, score="pearson").kept)


def test_a_score_may_be_negative_or_infinite_or_undefined():
    values = np.array([[-3, np.nan, -1, -np.inf, -2, -1, -9, -2, -5]] * 2)
    found = screen(np.nan_to_num(values, nan=0, neginf=-99), [0, 1], k=3, score=first_row)
    assert (sorted(found.kept)[:1], found.scores.tolist()) == ([2], [-1, -1, -2])
    assert (found.threshold, found.n_dropped, found.n_tied) == (-2, 5, 1)
    above = screen(np.nan_to_num(values, nan=0, neginf=-99), [0, 1], threshold=-2, score=first_row)
    assert sorted(above.kept) == [2, 5]


def first_row(block, y):
    return np.select([block[0] == 0, block[0] == -99], [np.nan, -np.inf], block[0])


@pytest.mark.parametrize(
    ("data", "score", "cause"),
    [
        ((X, Y), "f", "score='pearson'"),
        ((X, np.rec.fromarrays([Y, Y > 0], names="time,event")), "f", "For survival"),
        ((X, np.column_stack([Y, Y > 0])), "pearson", "For survival"),
        ((X, (Y, Y > 0)), "correlation", "For survival"),
        ((X, np.ones(20)), "pearson", "a y that varies"),
        ((np.where(X[3, 9] == X, np.inf, X), Y), "pearson", "'x9' in row 3 is infinite"),
        ((X, Y), lambda block, y: block.sum(), "one number for each column"),
        ((X, Y[1:]), f_regression, "20 samples"),
    ],
)
def test_bad_input(data, score, cause):
    with pytest.raises(InputError, match=cause):
        screen(*data, k=3, score=score)
