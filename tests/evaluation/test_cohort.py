"""Cutoffs, verdicts, and another cohort."""

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

import hdbayes
from hdbayes import (
    DataWarning,
    GaussianClassifier,
    InputError,
    cross_validate,
    recalibrate,
    validate,
)
from hdbayes.core.errors import collect_warnings
from hdbayes.models.panel import simulate_panel, simulate_panel_survival
from tests.estimators import ESTIMATORS, example, quick

pytestmark = pytest.mark.filterwarnings("ignore:Unlike any class")


def cohort(seed, n, shift=0.0):
    rng = np.random.default_rng(seed)
    y = np.where(np.arange(n) % 3 == 0, "ill", "well")
    X = rng.normal(size=(n, 40)) + 1.0 * np.outer(y == "ill", np.arange(40) < 4) + shift
    return pd.DataFrame(X).add_prefix("g"), y


@pytest.fixture(scope="module")
def model():
    return GaussianClassifier(4).fit(*cohort(0, 90))


@pytest.mark.parametrize("aim", ["sensitivity", "specificity"])
def test_a_cutoff_meets_its_aim_on_new_samples(aim):
    (X, y), held_out, reached = cohort(99, 6000), [], []
    for seed in range(12):
        features, labels = cohort(seed, 240)
        options = {"positive": "ill", aim: 0.9}
        result = cross_validate(
            LinearDiscriminantAnalysis(), features.to_numpy()[:, :6], labels, **options
        )
        called = result.model.predict_proba(X.to_numpy()[:, :6])[:, 0] >= result.cutoff
        held_out.append(result.scores[aim])
        reached.append(
            np.mean(called[y == "ill"] if aim == "sensitivity" else ~called[y == "well"])
        )
    error = np.sqrt(0.9 * 0.1 / 80 / 12)  # A cutoff rests on 80 samples or more.
    np.testing.assert_allclose([np.mean(held_out), np.mean(reached)], 0.9, atol=3 * error)


def test_a_fold_sets_its_cutoff_from_its_own_training_rows_and_a_model_keeps_it(tmp_path):
    (X, y), model = cohort(0, 60), GaussianClassifier(4, calibrate=False)
    options = {"positive": "ill", "sensitivity": 0.85, "compare": False}
    result = cross_validate(model, X, y, **options)
    test = result.folds == 0
    hdbayes.save(cross_validate(model, X[~test], y[~test], **options).model, tmp_path / "model")
    loaded = hdbayes.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict(X[test]), result._rows(0)["call"][test])
    np.testing.assert_array_equal(hdbayes.decide(loaded, X)["prediction"], loaded.predict(X))
    assert (loaded.predict(X) != loaded.classes_[loaded.predict_proba(X).argmax(axis=1)]).any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sensitivity": 90, "positive": "ill"}, "below 1"),
        ({"sensitivity": 0.9, "specificity": 0.9, "positive": "ill"}, "only one"),
        ({"positive": "Ill"}, "Did you mean 'ill'"),
    ],
)
def test_a_rule_that_makes_no_sense(options, cause):
    with pytest.raises(InputError, match=cause):
        cross_validate(GaussianClassifier(4), *cohort(0, 30), **options)


def test_validate_scores_the_whole_rule(model):
    X, y = cohort(1, 90)
    rule = {"priors": {"ill": 0.6, "well": 0.4}, "no_call_below": 0.7}
    result, calls = validate(model, X, y, positive="ill", **rule), hdbayes.decide(model, X, **rule)
    made = (calls["prediction"] != "no call").to_numpy()
    scores, called = result.scores, calls["prediction"][made].astype(str)
    assert scores["no_calls"] == pytest.approx(1 - made.mean()) != 0
    assert scores["error"] == pytest.approx(np.mean(called != y[made]))
    assert scores["sensitivity"] == pytest.approx(
        metrics.recall_score(y[made], called, pos_label="ill")
    )
    assert scores["log_loss"] == pytest.approx(metrics.log_loss(y, model.predict_proba(X)))
    assert result.confusion["no call"].sum() == np.sum(~made)
    assert all(low <= scores[name] <= high for name, (low, high) in result.intervals.items())


@pytest.mark.filterwarnings("ignore::hdbayes.core.errors.HDBayesWarning")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_any_model_can_be_validated(name):
    X, y = example(name)
    result = validate(quick(name).fit(X[10:], y[10:]), X[:10], y[:10])
    assert result.scores.keys() >= result.intervals.keys() >= set(result.comparison.columns)
    assert "Intervals are 95%" in result.summary()


def test_aligning_undoes_a_shift(model):
    X, y = cohort(1, 90, shift=5.0)
    as_it_stands = validate(model, X, y)
    assert "90 of 90" in as_it_stands.summary()
    assert not as_it_stands.has_signal
    centred = validate(model, X, y, align="centre")  # The spelling of release 0.2.
    assert centred.scores["log_loss"] == pytest.approx(
        validate(model, X - 5, y, align=True).scores["log_loss"]
    )
    np.testing.assert_allclose(centred.model.predict_proba(X), centred.probabilities)


def test_a_recalibrated_model_is_never_scored_on_what_tuned_it(model):
    X, y = cohort(1, 90, shift=5.0)
    before = model.predict_proba(X - 5)
    tuned = recalibrate(model, X[:15], y[:15])
    np.testing.assert_array_equal(model.predict_proba(X - 5), before)
    with pytest.warns(DataWarning, match="Left out 15 samples"):
        result = validate(tuned, X, y)
    assert result.samples.tolist() == list(range(15, 90))
    assert result.has_signal
    with pytest.raises(InputError, match="cannot judge it"):
        validate(tuned, X[:15], y[:15])
    in_folds = validate(model, X, y, recalibrate=True)
    test = in_folds.folds == 0
    others = recalibrate(model, X[~test], y[~test])
    np.testing.assert_allclose(in_folds.probabilities[test], others.predict_proba(X[test]))


def test_a_class_that_the_model_lacks(model):
    with pytest.raises(InputError, match="no class 'ILL'"):
        validate(model, cohort(1, 6)[0], ["ILL", "well"] * 3)


def test_four_sites_predicted_perfectly_have_signal_unless_the_site_is_the_class():
    rng, sites = np.random.default_rng(0), np.arange(80) // 20
    noise = rng.normal(size=(80, 5))
    for y, expected in [(np.arange(80) % 2, True), (sites % 2, False)]:
        result = cross_validate(LogisticRegression(), noise + 6 * y[:, None], y, groups=sites)
        assert result.scores["error"] == 0
        assert result.has_signal == expected
        assert result.by_group["samples"].tolist() == [20] * 4


def test_the_auc_within_folds_is_the_mean_of_the_folds():
    X, y = cohort(0, 60)
    result = cross_validate(LogisticRegression(), X, y)
    folds = [result.folds == fold for fold in range(5)]
    each = [metrics.roc_auc_score(y[rows], result.probabilities[rows, 1]) for rows in folds]
    assert result.scores["auc_within_folds"] == pytest.approx(np.mean(each))


def test_the_published_cohorts(public_data):
    study = hdbayes.read_study(public_data / "expression/breast_gravier.csv.gz", "label")
    options = {"positive": "poor", "sensitivity": 0.9, "compare": False}
    result = cross_validate(GaussianClassifier(20), study, study.y, **options)
    assert result.scores["sensitivity"] == pytest.approx(0.9, abs=0.08)
    first, second = (
        hdbayes.read_study(public_data / f"cohorts/breast_er_crossplatform_{part}.csv.gz", "label")
        for part in "ab"
    )
    model = GaussianClassifier(20).fit(first, first.y)
    assert validate(model, second, second.y, align=True).scores["log_loss"] <= 0.33


def test_the_verdict_says_what_held_and_what_did_not(model):
    def verdicts(X, y):
        table = validate(model, X, y).against_training
        return dict(zip(table["score"], table["verdict"], strict=True))

    X, y = cohort(5, 400)
    assert "did not hold" not in verdicts(X, y).values()
    muddled = np.where(np.arange(400) % 2, y, np.random.default_rng(0).permutation(y))
    found = verdicts(X, muddled)
    assert found["auc"] == found["calibration_slope"] == found["error"] == "did not hold"


def test_against_a_marker_is_paired_and_blind_to_its_direction():
    X, y, _ = simulate_panel(500, 40, n_active=3, effect=1.0)
    y = y > 0
    model, marker = GaussianClassifier(3).fit(X[:100], y[:100]), y[100:] + 2 * X[100:, -1]
    result = validate(model, X[100:], y[100:], against=-marker)
    ours, theirs, gap = result.against_marker.set_index("concordance of").to_numpy()
    assert ours[0] == pytest.approx(result.scores["auc"])
    assert theirs[0] == pytest.approx(roc_auc_score(y[100:], marker))
    assert 0 < gap[1] < gap[0] < gap[2] < gap[0] + 0.08
    itself = validate(model, X[100:], y[100:], against=model.predict_proba(X[100:])[:, 1])
    assert abs(itself.against_marker.iloc[2, 1:]).max() < 1e-9


def test_risk_groups_are_frozen_in_training():
    X, y, _ = simulate_panel_survival(500, 40, n_active=3, effect=1.0)
    model = hdbayes.PanelSurvival(3).fit(X[:200], y[:200])
    worse = 200 + np.flatnonzero(model.predict(X[200:]) > np.median(model.predict(X[:200])))
    groups = validate(model, X[worse], y[worse])._risk_groups()
    assert len(groups) == 2


def test_the_training_samples_are_known_under_other_ids_and_left_out():
    X, y, _ = simulate_panel(160, 40, n_active=3, effect=1.0)
    model = hdbayes.PanelRegressor(3).fit(X[:100], y[:100])
    with pytest.warns(DataWarning, match="20 samples"):
        overlapping = validate(model, X[80:], y[80:])
    assert overlapping.scores == validate(model, X[100:], y[100:]).scores
    with pytest.raises(InputError):
        validate(model, X[:100][::-1], y[:100][::-1])


@pytest.mark.parametrize("recalibrate", [False, True])
def test_a_cohort_does_not_credit_the_panel_with_the_covariates(recalibrate):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(300, 40))).add_prefix("g").rename(columns={"g0": "age"})
    y = X["age"] + 0.5 * rng.normal(size=300)
    model = hdbayes.PanelRegressor(3, covariates=["age"]).fit(X[:100], y[:100])
    with collect_warnings():
        result = validate(model, X[100:], y[100:], recalibrate=recalibrate)
    assert (result.has_signal, result.adds_value) == (True, False)


def test_a_cutoff_is_carried_through_a_recalibration_or_set_anew():
    X, y, _ = simulate_panel(1400, 40, n_active=3, effect=1.0)
    y = y > 0
    model = hdbayes.cross_validate(GaussianClassifier(3), X[:400], y[:400], sensitivity=0.9).model
    noisier = X[400:] + 1 + np.random.default_rng(1).normal(size=(1000, 40))
    with collect_warnings():
        carried = validate(model, noisier, y[400:], recalibrate=True)
        anew = validate(model, noisier, y[400:], sensitivity=0.8)
        as_trained = validate(model, noisier - 1, y[400:])
    assert carried.cutoff > model.fitted.rule.cutoff
    assert carried.scores["specificity"] == pytest.approx(
        as_trained.scores["specificity"], abs=0.05
    )
    assert anew.scores["sensitivity"] == pytest.approx(0.8, abs=0.03)


def test_a_recalibration_that_harms_is_not_kept(model):
    X, y = cohort(2, 9)
    result = validate(model, X, y, recalibrate=True)
    assert result.scores["log_loss"] <= validate(model, X, y).scores["log_loss"]
