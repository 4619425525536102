import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.naive_bayes import GaussianNB

from hdbayes import DataWarning, GaussianClassifier, InputError, cross_validate, decide
from hdbayes.core.columns import Columns
from hdbayes.core.folds import assign_folds
from hdbayes.evaluation.splits import Plan
from hdbayes.outcomes.scores import calibration_table, classification_scores
from tests.helpers import compilations


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    y = np.arange(40) % 2
    X = rng.normal(size=(40, 120))
    X[:, :4] += 1.6 * y[:, None]
    return X, y


@pytest.mark.parametrize("model", [GaussianClassifier(5), GaussianNB()], ids=type)
def test_equals_refitting_from_scratch(study, model):
    folds = PredefinedSplit(np.arange(40) // 2 % 5)
    plain = cross_val_predict(model, *study, cv=folds, method="predict_proba")
    np.testing.assert_allclose(cross_validate(model, *study).probabilities, plain, atol=1e-9)


def test_one_pass_and_one_compilation_serve_all_folds(study, monkeypatch):
    passes, map_blocks = [], Columns.map_blocks
    monkeypatch.setattr(
        Columns, "map_blocks", lambda *a, **k: passes.append(1) or map_blocks(*a, **k)
    )
    with compilations() as names:
        cross_validate(GaussianClassifier(5), *study, compare=False)
    assert len(passes) == 1
    assert len(names) == len(set(names))


@pytest.mark.extended
def test_the_choice_of_k_is_nested(study):
    X, y = study
    model, sizes = GaussianClassifier(calibrate=False, panel="top"), [1, 4, 30]
    result = cross_validate(model, X, y, k=sizes, compare=False)
    assert len(result.model.selected_) == result.suggested_k
    test = np.arange(40) // 2 % 5 == 0
    inner = cross_validate(model, X[~test], y[~test], k=sizes, compare=False)
    np.testing.assert_allclose(result.probabilities[test], inner.model.predict_proba(X[test]))


def test_noise_has_no_signal_and_patients_stay_together():
    rng = np.random.default_rng(1)
    patients = np.repeat(np.arange(20), 2)
    X, y = rng.normal(size=(20, 120))[patients] + 0.2 * rng.normal(size=(40, 120)), patients % 2
    assert cross_validate(GaussianClassifier(20), X, y, groups=False).has_signal  # A leak.
    assert not cross_validate(GaussianClassifier(20), X, y).has_signal
    grouped = cross_validate(GaussianClassifier(20), X, y, groups=patients)
    assert not grouped.has_signal
    assert "no signal" in grouped.summary()
    assert grouped.scores["log_loss"] < 0.8  # Inner folds that split twins would give over 1.


@pytest.mark.slow
def test_noise_rarely_passes_for_signal():
    def finds_signal(seed):
        X = np.random.default_rng(seed).normal(size=(40, 2000))
        return cross_validate(
            GaussianClassifier(20), X, np.arange(40) % 2, compare=False
        ).has_signal

    assert sum(map(finds_signal, range(60))) <= 3


def test_repeats_leave_one_out_and_threads(study):
    model = GaussianClassifier(5, calibrate=False)
    once, twice = cross_validate(model, *study), cross_validate(model, *study, repeats=2, n_jobs=2)
    np.testing.assert_array_equal(
        twice._assessment.predictions["this model"][0], once.probabilities
    )
    assert twice.scores != once.scores
    left_out = cross_validate(model, *study, folds="loo", compare=False)
    alone = model.fit(study[0][1:], study[1][1:]).predict_proba(study[0][:1])
    np.testing.assert_allclose(left_out.probabilities[:1], alone)
    assert left_out.panel["share of folds"].max() == 1


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 11)), min_size=1), st.integers(2, 6))
def test_folds_keep_groups_whole_and_use_every_fold(pairs, n_folds):
    strata, groups = np.array(pairs).T
    folds = assign_folds(strata, n_folds, groups=groups)
    assert all(len(set(folds[groups == group])) == 1 for group in groups)
    assert len(set(folds)) == min(n_folds, len(set(groups)))


def test_blocks_leave_a_gap():
    split = Plan(4, 1, 0, gap=3).splits(np.zeros(40, int))[1]
    assert list(np.flatnonzero(split.test)) == list(range(10, 20))
    assert list(np.flatnonzero(~split.train)) == list(range(7, 23))


def test_scores_equal_scikit_learn():
    rng = np.random.default_rng(0)
    probabilities, y = rng.dirichlet([1, 1, 1], 200), rng.integers(0, 3, 200)
    scores = classification_scores(probabilities, y)
    assert scores["log_loss"] == pytest.approx(metrics.log_loss(y, probabilities))
    assert scores["brier"] == pytest.approx(metrics.brier_score_loss(y, probabilities))
    assert scores["auc"] == pytest.approx(
        metrics.roc_auc_score(y, probabilities, multi_class="ovr")
    )
    table = calibration_table(probabilities, y)
    assert table["count"] @ table["observed"] == pytest.approx(200)


def test_decisions(study):
    model = GaussianClassifier(5).fit(*study)
    odds = model.predict_proba(study[0])[:, 1] / model.predict_proba(study[0])[:, 0]
    rare = decide(model, study[0], priors={0: 9, 1: 1})
    np.testing.assert_allclose(rare[1] / rare[0], odds / 9)
    costly = decide(model, study[0], loss=pd.DataFrame([[0, 1], [20, 0]]))
    assert list(costly["prediction"]) == list((20 * odds > 1).astype(int))
    with pytest.raises(InputError, match="lacks '1'"):
        decide(model, study[0], priors={0: 1})


def test_a_sample_unlike_any_class_is_named(study):
    model = GaussianClassifier(5).fit(*study)
    batch = study[0].copy()
    batch[7, model.selected_] = [6, -6, 6, -6, 6]
    with pytest.warns(DataWarning, match="'row 7'"):
        assert np.flatnonzero(decide(model, batch)["prediction"] == "no call").tolist() == [7]
