"""The figures that the manual promises."""

import numpy as np
import pytest
from sklearn.metrics import log_loss

from hdbayes.experiments.bwise import friedman_splits, prediction, recovery, score_splits
from hdbayes.models.bwise import BWiseClassifier

pytestmark = pytest.mark.slow


def test_the_best_model_is_usually_the_true_one():
    friedman, noise = recovery(n_samples=(200,), n_features=(10,)).tables["recovery"]["recommended"]
    assert friedman >= 24
    assert noise >= 18


@pytest.mark.parametrize(("n_samples", "rmse"), [(200, 1.12), (1000, 1.05)])
def test_friedman(n_samples, rmse):
    scores = score_splits(friedman_splits(n_samples))
    assert scores["rmse"].mean() <= rmse
    assert 0.93 <= scores["coverage"].mean() <= 0.97


@pytest.mark.parametrize(("name", "rmse"), [("abalone", 2.11), ("airfoil", 2.1), ("concrete", 4.7)])
@pytest.mark.filterwarnings("ignore:Some samples are identical")  # Some mixes of concrete are.
def test_public_tables(public_data, name, rmse):
    scores = prediction(data=public_data / "regression" / f"{name}.csv.gz").tables["averaged"]
    assert scores["rmse"].mean() <= rmse
    assert 0.93 <= scores["coverage"].mean() <= 0.97


def test_friedman_as_log_odds():
    losses = [
        log_loss(y_test, BWiseClassifier().fit(X, y).predict_proba(X_test))
        for X, y, X_test, y_test in friedman_splits(1000, binary=True)
    ]
    assert np.mean(losses) <= 0.42
