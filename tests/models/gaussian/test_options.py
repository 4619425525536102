"""Included features, candidates, units, and the model of all features."""

import numpy as np
import pandas as pd
import pytest

import hdbayes
from hdbayes import DataWarning, GaussianClassifier, InputError, cross_validate
from hdbayes.models.gaussian import all_features, simulate_gaussian
from hdbayes.models.refitting import ALL_FEATURES
from hdbayes.outcomes.scores import log_losses
from tests.models.gaussian.cases import PAPER
from tests.saved_models.freeze import SAVED

_ALL, _LABELS, _ = simulate_gaussian(360, 800, 3, ratio=0.02, noise_df=6)
_FRAME = pd.DataFrame(_ALL).add_prefix("g")
X, Y, X_NEW, Y_NEW = _FRAME[:60], _LABELS[:60], _FRAME[60:], _LABELS[60:]
UNITS = 10 ** np.random.default_rng(0).uniform(-6, 6, 800)
WEAKEST = X.columns[hdbayes.selection.screen(X, Y).kept[::-1]]


@pytest.mark.parametrize("options", [{}, PAPER])
def test_included_features_come_first_and_count_towards_k(options):
    best = WEAKEST[-1]
    model = GaussianClassifier(4, include=[WEAKEST[0], best], **options).fit(X, Y)
    assert list(model.selected_names_[:2]) == [WEAKEST[0], best]
    assert len(set(model.selected_names_)) == 4
    assert model.n_screened_ + model.n_dropped_ == 800
    assert model.n_screened_ == (5 if options else 301)


def test_every_fold_holds_the_included_feature():
    model = GaussianClassifier(include=WEAKEST[0], **PAPER)
    result = cross_validate(model, X, Y, k=[1, 3], folds=2, compare=False)
    assert all(panel[0] == X.columns.get_loc(WEAKEST[0]) for panel in result._assessment.panels)


def test_an_included_feature_must_vary():
    model = GaussianClassifier(3, include="flat", **PAPER)
    for value in (0.1, np.nan):
        with pytest.raises(InputError, match="'flat', which does not vary"):
            model.fit(X.assign(flat=value), Y)
    with pytest.warns(DataWarning, match="in one fold's training samples"):
        cross_validate(model, X.assign(flat=np.arange(60) == 0), Y, folds=2, compare=False)


def test_candidates_give_the_model_of_those_columns_alone():
    some = list(X.columns[::4])
    model = GaussianClassifier(5, candidates=[*some, "not assayed"]).fit(X, Y)
    expected = GaussianClassifier(5).fit(X[some], Y).predict_proba(X_NEW)
    np.testing.assert_allclose(model.predict_proba(X_NEW), expected, atol=1e-9)
    assert "5 features kept of 200" in model.summary()


def test_standardising_makes_each_feature_s_unit_irrelevant():
    first, second = (
        GaussianClassifier(5, standardize=True).fit(X * units, Y).predict_proba(X_NEW * units)
        for units in (1.0, UNITS)
    )
    np.testing.assert_allclose(first, second, atol=1e-8)


@pytest.mark.extended
def test_standardising_equals_dividing_by_the_training_deviations():
    model, spread = GaussianClassifier(5, standardize=True, num_samples=20, **PAPER), X.std()
    plain = GaussianClassifier(5, num_samples=20, **PAPER).fit(X / spread, Y)
    expected = plain.predict_proba(X_NEW / spread)
    np.testing.assert_allclose(model.fit(X, Y).predict_proba(X_NEW), expected, atol=1e-8)
    ours, theirs = (each.to_arviz()["posterior"]["class_mean"].values for each in (model, plain))
    np.testing.assert_allclose(ours / spread[model.selected_names_].values, theirs, atol=1e-6)


def test_auto_standardises_mixed_units_and_says_so():
    auto, as_given = (
        GaussianClassifier(20, standardize=way).fit(X * UNITS, Y) for way in ("auto", False)
    )
    assert "standardised" in auto.summary()
    assert "standardised" not in as_given.summary()
    better, worse = (log_losses(m.predict_proba(X_NEW * UNITS), Y_NEW) for m in (auto, as_given))
    assert better.mean() < worse.mean()
    assert not GaussianClassifier(5, calibrate=False).fit(X * UNITS, Y)._learned.standardized


def test_a_file_of_version_1_does_not_standardise():
    assert hdbayes.load(SAVED / "version-1/GaussianClassifier.hdbayes").standardize is False
    assert hdbayes.load(SAVED / "version-1/TransformedModel.hdbayes").model.standardize is False


def test_inner_products_skip_gaps_and_constants():
    values = np.column_stack([_ALL[:20, :5] * UNITS[:5], np.full(20, 0.1), np.full(20, np.nan)])
    values[3, 0] = np.nan
    frame = pd.DataFrame(values[:, :5])
    scaled = ((frame - frame.mean()) / frame.std(ddof=0)).fillna(0).to_numpy()
    np.testing.assert_allclose(all_features.inner_products(values), scaled @ scaled.T, atol=1e-10)


def test_all_features_beat_a_panel_where_the_signal_is_spread_thin_and_are_honest_on_noise():
    rng, model = np.random.default_rng(0), GaussianClassifier(3, **PAPER)
    noise = rng.normal(size=(60, 2000))
    thin, none = (
        cross_validate(model, data, Y, folds=3, refit=False).comparison["log_loss"]
        for data in (noise + 0.2 * rng.normal(size=(3, 2000))[Y], noise)
    )
    assert thin[ALL_FEATURES] < 0.3 * thin["this model"]
    assert none[ALL_FEATURES] == pytest.approx(np.log(3), abs=0.06)


def test_all_features_claim_nothing_without_inner_folds():
    result = cross_validate(GaussianClassifier(3, **PAPER), X[:9], Y[:9], folds=3, refit=False)
    assert result.comparison["log_loss"][ALL_FEATURES] == pytest.approx(np.log(3))


def test_all_features_are_skipped_with_a_note_where_they_are_dear(monkeypatch):
    monkeypatch.setattr(all_features, "MOST_SAMPLES", 59)
    result = cross_validate(GaussianClassifier(3, **PAPER), X, Y, folds=2)
    assert "No model of all the features" in result.summary()
    assert ALL_FEATURES not in result.comparison.index
