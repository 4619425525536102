import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from hdbayes import InputError
from hdbayes.core import columns
from hdbayes.selection import screen
from hdbayes.selection.f_score import FScorer


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    y = np.arange(30) % 3
    return rng.normal(size=(30, 400)) + 0.4 * rng.normal(size=(3, 400))[y], y


def plain_f(X, y):
    return stats.f_oneway(*(X[y == c] for c in np.unique(y)), nan_policy="omit")


def test_scores_equal_scipy_in_every_row_set(study):
    X, y = study
    row_sets = np.array([np.ones(30, bool), np.arange(30) >= 7, y != 1])
    for scores, rows in zip(FScorer(y, row_sets)(X), row_sets, strict=True):
        np.testing.assert_allclose(scores, plain_f(X[rows], y[rows]).statistic, atol=1e-10)


def test_float32_far_from_zero_keeps_its_digits(study):
    X, y = (1000 + 0.3 * study[0]).astype(np.float32), study[1]
    found = screen(X, y, k=20)
    expected = np.sort(plain_f(X.astype(float), y).statistic)[::-1][:20]
    np.testing.assert_allclose(found.scores, expected, rtol=1e-8)


@given(
    st.integers(0, 10_000),
    st.sampled_from([0, 8, 1000]),
    st.sampled_from([1e-30, 1e-21, 1, 1e18, 1e30]),
)
def test_float32_has_the_leaders_of_its_float64_copy(seed, shift, scale):
    rng = np.random.default_rng(seed)
    y, depth = np.arange(30) % 3, 5
    # Near copies of one strong feature crowd the cut more closely than float32 sums can resolve.
    crowd = (rng.normal(size=30) + y)[:, None] + 1e-5 * rng.normal(size=(30, 50))
    X = (scale * (shift + np.hstack([crowd, rng.normal(size=(30, 450))]))).astype(np.float32)
    X[:, 60], X[3, 61] = X[0, 60], np.nan
    scorer = FScorer(y, np.array([np.ones(30, bool), np.arange(30) >= 7]))
    for quick, plain in zip(scorer(X, depth), scorer(X.astype(float)), strict=True):
        np.testing.assert_array_equal(np.isnan(quick), np.isnan(plain))
        leaders = np.argsort(-quick)[:depth]
        np.testing.assert_allclose(quick[leaders], plain[leaders], rtol=1e-10)
        np.testing.assert_allclose(quick[leaders], -np.sort(-plain)[:depth], rtol=1e-10)


def test_an_infinite_float32_is_named(study):
    X, y = study[0].astype(np.float32), study[1]
    X[4, 321] = np.inf
    with pytest.raises(InputError, match="'x321' in row 4 is infinite"):
        screen(X, y, k=3)


def test_count_and_threshold(study):
    scores = plain_f(*study).statistic
    top = screen(*study, k=10)
    assert list(top.kept) == list(np.argsort(-scores)[:10])
    assert (top.n_dropped, top.n_tied, list(top.class_sizes)) == (390, 0, [10, 10, 10])
    assert top.threshold == pytest.approx(scores[top.kept[-1]])
    above = screen(*study, threshold=4.0)
    assert set(above.kept) == set(np.flatnonzero(scores > 4))
    assert above.threshold == 4.0
    assert screen(*study, k=10, threshold=4.0).threshold == top.threshold
    assert len(screen(*study, threshold=1e6).kept) == 0
    assert screen(*study, k=10_000).n_dropped == 0


def test_gaps_rank_by_their_own_p_value(study):
    X, y = study[0][:, :40].copy(), study[1]
    X[np.random.default_rng(1).random(X.shape) < 0.2] = np.nan
    found = screen(X, y)
    np.testing.assert_allclose(found.scores, stats.f.isf(plain_f(X, y).pvalue, 2, 27)[found.kept])


def test_degenerate_features(study):
    X, y = study[0][:, :6].copy(), study[1]
    X[:, 0], X[:, 1], X[:, 2] = 0.1, np.nan, 0.1 * y
    X[np.flatnonzero(y == 0)[1:], 3] = np.nan
    found = screen(X, y, k=2)
    assert found.kept[0] == 2
    assert np.isfinite(found.scores).all()
    assert found.n_dropped == 1


@given(st.integers(0, 10_000), st.integers(1, 30))
def test_column_order_does_not_decide_ties(seed, k):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.integers(0, 2, (6, 40))).add_prefix("g")
    shuffled, y = frame.iloc[:, rng.permutation(40)], np.arange(6) % 2
    one, other = screen(frame, y, k), screen(shuffled, y, k)
    assert list(frame.columns[one.kept]) == list(shuffled.columns[other.kept])
    assert (one.threshold, one.n_tied) == (other.threshold, other.n_tied)


@pytest.mark.parametrize("wrap", [np.asfortranarray, sparse.csr_matrix, da.from_array])
def test_blocks_and_containers_give_the_same_screen(study, monkeypatch, wrap):
    X, y = np.round(study[0]), study[1]
    expected = screen(X, y, k=25)
    monkeypatch.setattr(columns, "BLOCK_VALUES", 30 * 37)
    found = screen(wrap(X), y, k=25)
    np.testing.assert_array_equal(found.kept, expected.kept)
    assert found[2:5] == expected[2:5]


def test_an_infinite_value_is_named(study, monkeypatch):
    monkeypatch.setattr(columns, "BLOCK_VALUES", 30 * 37)
    frame = pd.DataFrame(study[0]).add_prefix("g")
    frame.iloc[4, 250] = -np.inf
    with pytest.raises(InputError, match="'g250' in row 4 is infinite"):
        screen(frame, study[1], k=3)
