import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse, stats

from hdbayes import InputError
from hdbayes.selection import screen
from hdbayes.selection.bits import learn_cuts, to_bits
from hdbayes.selection.correlation_score import CorrelationScorer


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    return (rng.random((30, 200)) < 0.4).astype(float), np.arange(30) % 2


def plain_scores(X, y):
    return np.array([abs(np.corrcoef(x, y)[0, 1]) if np.ptp(x) else 0.0 for x in X.T])


@pytest.mark.parametrize("form", [np.asarray, lambda X: X.astype(bool), sparse.csc_array])
def test_scores_are_correlations_in_every_row_set(study, form):
    X, y = study
    X[:, :2] = [0, 1]
    row_sets = np.array([np.ones(30, bool), np.arange(30) >= 7])
    scorer = pickle.loads(pickle.dumps(CorrelationScorer(y, row_sets)))
    for scores, rows in zip(scorer(form(X)), row_sets, strict=True):
        np.testing.assert_allclose(scores, plain_scores(X[rows], y[rows]), atol=1e-12)


def test_more_classes_and_gaps_go_by_chi_squared(study):
    X, y = study[0][:, :20], np.arange(30) % 3
    X[:5, :10] = X[:, 19] = np.nan
    scores = CorrelationScorer(y, np.ones((1, 30), bool))(X)[0]
    tables = [pd.crosstab(x, y) for x in X.T[:19]]
    expected = [stats.chi2_contingency(table).statistic for table in tables]
    np.testing.assert_allclose(30 * scores[:19] ** 2, expected, atol=1e-12)
    assert np.isnan(scores[19])


def test_each_row_set_has_its_own_medians(study):
    X, y = np.random.default_rng(1).normal(size=(30, 50)).astype(np.float32), study[1]
    row_sets = np.array([np.arange(30) < 21, np.arange(30) >= 10])
    for scores, rows in zip(CorrelationScorer(y, row_sets, "median")(X), row_sets, strict=True):
        expected = plain_scores(1.0 * (X[rows] > np.median(X[rows], axis=0)), y[rows])
        np.testing.assert_allclose(scores, expected, atol=1e-12)


def test_the_median_leaves_a_binary_feature_as_it_is():
    X = np.array([[1, 0, 1], [1, 0, 1], [1, 0, 0], [0, 1, 0]])
    np.testing.assert_array_equal(to_bits(X, learn_cuts(X, "median")).as_bytes(), X)


@given(
    arrays(float, (7, 4), elements=st.sampled_from([0, 0, 0, -2, -1, 1, 3, np.nan])),
    st.sampled_from(["median", -1.5, 0, 1]),
)
def test_sparse_bits_equal_dense_ones(X, binarize):
    members, weights = np.arange(7) % 2 == [[0], [1]], np.arange(16.0).reshape(2, 2, 4) ** 2
    cuts = learn_cuts(X, binarize)
    codes = np.where(np.isnan(X), -1, cuts < X)
    for values in (X, sparse.csc_array(X)):
        bits = to_bits(values, learn_cuts(values, binarize))
        assert sparse.issparse(bits.marks) == sparse.issparse(values)
        np.testing.assert_array_equal(bits.as_bytes(), codes)
        counts = np.stack([members @ (1 * (codes == bit)) for bit in (0, 1)], axis=1)
        np.testing.assert_array_equal(bits.tally(members), counts)
        expected = (codes == 0) @ weights[0].T + (codes == 1) @ weights[1].T
        np.testing.assert_allclose(bits.weigh(*weights), expected)


def test_ties_do_not_depend_on_rounding_or_column_order(study):
    X, y = study
    found = screen(X, y, k=23, score="correlation")
    assert (
        found.n_tied == np.isclose(np.delete(plain_scores(X, y), found.kept), found.threshold).sum()
    )
    assert found.n_tied > 0
    order = np.random.default_rng(0).permutation(200)
    np.testing.assert_array_equal(
        order[screen(X[:, order], y, k=23, score="correlation").kept], found.kept
    )


def test_constant_features_are_candidates(study):
    X, y = study
    X[:, :50] = 0
    assert screen(X, y, k=10, score="correlation").n_dropped == 190


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("value", "message"), [(2, r"is 2\.0.*binarize"), (np.inf, "is infinite")])
def test_other_values_are_named(study, form, value, message):
    X, y = study
    X[4, 17] = value
    with pytest.raises(InputError, match=f"'x17' in row 4 {message}"):
        screen(form(X), y, k=5, score="correlation")
