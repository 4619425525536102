import numpy as np
import pytest
from scipy import stats

from hdbayes.selection.f_probability import f_curve
from hdbayes.selection.f_score import FScorer
from hdbayes.selection.partial_f import PartialFScorer, compare_models

Y = np.repeat([0, 1, 2], [8, 12, 20])
ROW_SETS = np.array([np.ones(40, bool), np.arange(40) % 5 > 0, Y != 1])


def study(n_features=60):
    rng = np.random.default_rng(0)
    design = np.column_stack([rng.normal(size=40) + Y, rng.random(40) < 0.3])
    X = rng.normal(size=(40, n_features)) + design @ rng.normal(size=(2, n_features))
    return X + 0.4 * rng.normal(size=(3, n_features))[Y], design


def scorer(design, row_sets=ROW_SETS):
    return PartialFScorer(Y, row_sets, [design[rows] for rows in row_sets])


def least_squares(x, y, design):
    """The partial F of one feature on the rows that it has, and its degrees of freedom."""
    seen = ~np.isnan(x)
    small = np.column_stack([np.ones(len(x)), design])[seen]
    fits = []
    for terms in (small, np.column_stack([small, np.eye(3)[y[seen]]])):
        coefficients, _, rank, _ = np.linalg.lstsq(terms, x[seen] - x[seen].mean(), rcond=1e-9)
        fits.append((np.sum((x[seen] - x[seen].mean() - terms @ coefficients) ** 2), rank))
    (total, low), (within, high) = fits
    dfs = high - low, seen.sum() - high
    return (total - within) / dfs[0] / (within / dfs[1]), dfs


@pytest.mark.parametrize("missing", [0, 0.01, 0.1])
@pytest.mark.parametrize("kind", ["plain", "collinear", "one class at one site", "far from zero"])
def test_scores_equal_least_squares(missing, kind):
    X, design = study()
    X[np.random.default_rng(1).random(X.shape) < missing] = np.nan
    if kind == "far from zero":
        X = (1000 + X).astype(np.float32)
    elif kind != "plain":
        design = np.column_stack([design, design.sum(axis=1) if kind == "collinear" else Y == 1])
    for scores, rows in zip(scorer(design)(X), ROW_SETS, strict=True):
        _, complete = least_squares(np.arange(rows.sum()) ** 0.5, Y[rows], design[rows])
        fits = [least_squares(x, Y[rows], design[rows]) for x in X[rows].T.astype(float)]
        p_values = [stats.f.sf(f, *dfs) for f, dfs in fits]
        np.testing.assert_allclose(stats.f.sf(scores, *complete), p_values, rtol=1e-6)


def test_what_the_covariates_explain_wholly_is_no_candidate():
    X, design = study(3)
    X[:, 0], X[:, 1] = 3 - 2 * design[:, 0], 7.0
    np.testing.assert_array_equal(np.isnan(scorer(design)(X)), [[True, True, False]] * 3)
    assert np.isnan(scorer(np.eye(3)[Y])(X)).all()


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize("depth", [1, 7, 40])
def test_features_with_gaps_have_the_same_leaders_at_any_depth(partial, depth):
    X, design = study(400)
    rng = np.random.default_rng(2)
    X[rng.random(X.shape) < rng.uniform(0, 0.6, 400)] = np.nan
    score = scorer(design) if partial else FScorer(Y, ROW_SETS)
    for quick, plain in zip(score(X, depth), score(X), strict=True):
        np.testing.assert_array_equal(np.isnan(quick), np.isnan(plain))
        leaders = np.argsort(-quick)[:depth]
        np.testing.assert_allclose(quick[leaders], -np.sort(-plain)[:depth], rtol=1e-10)


@pytest.mark.parametrize("log_ratio", [-8.0, -2.5, 0.0])
def test_the_drop_probability_matches_simulation(log_ratio):
    rng, (_, design), count = np.random.default_rng(3), study(), 50_000
    signal = np.exp(log_ratio) * 3 / rng.chisquare(3, count)
    X = np.sqrt(6 / rng.chisquare(6, count)) * rng.normal(size=(40, count))
    X += (np.sqrt(signal) * rng.normal(size=(3, count)))[Y] + design @ rng.normal(size=(2, count))
    dropped = np.mean(scorer(design, ROW_SETS[:1])(X) <= 3.0)
    test = compare_models(Y, design)
    curve = f_curve(test.eigenvalues, test.within_df, 3.0, signal_df=3.0, noise_df=6.0)
    exact = np.exp(curve.with_numpy(log_ratio))
    assert test.within_df == 40 - 3 - 2
    assert dropped == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / count))
