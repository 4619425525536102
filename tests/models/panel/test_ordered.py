"""Classes with an order."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special

import hdbayes
from hdbayes import GaussianClassifier, PanelClassifier
from hdbayes.cli import main
from hdbayes.models.links.cumulative import Cumulative
from hdbayes.outcomes import Ordered

GRADES = ["none", "low", "mid", "high", "top"]
THRESHOLDS = np.array([-3, -1, 1, 3.0])


def graded(n, seed=0, p=500):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    score = X[:, :5].sum(axis=1)
    codes = np.searchsorted(THRESHOLDS, score + rng.logistic(size=n))
    return X, pd.Categorical.from_codes(codes, GRADES, ordered=True), score


def test_the_ranked_probability_score_and_kappa():
    outcome = Ordered.of(pd.Categorical(["low", "top", "mid"], GRADES), 3)
    assert outcome.classes.tolist() == ["low", "mid", "top"]
    scores = outcome.scores(np.array([[0.5, 0.3, 0.2], [0, 0, 1], [0, 1, 0]]))
    assert scores["ranked_probability_score"] == pytest.approx((0.5**2 + 0.2**2) / 2 / 3)
    assert scores["weighted_kappa"] == 1


def test_the_link_recovers_a_cumulative_logit():
    _, y, score = graded(4000, p=5)
    age = np.random.default_rng(1).normal(size=(4000, 1))
    link, _ = Cumulative.calibrated((score - 0.5 * age[:, 0]) / 3, age, y.codes, 5)
    np.testing.assert_allclose(link.thresholds, THRESHOLDS, atol=0.15)
    assert (link.gain, *link.covariate_coef) == pytest.approx((3, 0.5), rel=0.12)


@pytest.mark.parametrize("seed", range(3))
def test_along_a_line_the_order_helps_and_is_calibrated(seed):
    X, y, _ = graded(4200, seed)
    outcome, model = Ordered.of(y[200:], 4000), PanelClassifier(ordered=True).fit(X[:200], y[:200])
    ours, theirs = (
        outcome.predicted_by(each, X[200:])
        for each in (model, GaussianClassifier(10).fit(X[:200], y[:200]))
    )
    name = "ranked_probability_score"
    assert outcome.scores(ours)[name] < outcome.scores(theirs)[name]
    stated, came = ours.cumsum(axis=1)[:, :-1], outcome.codes[:, None] <= np.arange(4)
    gaps = pd.Series((stated - came).ravel()).groupby((stated.ravel() * 5).astype(int))
    assert np.average(abs(gaps.mean()), weights=gaps.size()) < 0.05
    assert model.classes_.tolist() == GRADES


def test_a_middle_class_that_is_no_halfway_point_gets_its_own_features():
    rng, y = np.random.default_rng(0), np.arange(400) % 3
    X = rng.normal(size=(400, 200))
    X[:, :3] += 3 * np.eye(3)[y]
    assert PanelClassifier(5, ordered=True).fit(X[:90], y[:90]).score(X[90:], y[90:]) > 0.9


def test_the_whole_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y, score = graded(260, p=60)
    table = pd.DataFrame(X.round(3)).add_prefix("g").assign(grade=y, age=special.expit(X[:, 9]))
    table[:160].to_csv("a.csv", index=False)
    table[160:].to_csv("b.csv", index=False)
    study = ["a.csv", "--label", "grade", "--ordered", ",".join(GRADES), "--covariates", "age"]
    assert main(["cv", *study, "--out", "results"]) == 0
    assert main(["fit", *study, "--out", "model"]) == 0
    cohort = ["model", "b.csv", "--label", "grade"]
    assert main(["validate", *cohort, "--recalibrate", "--json", "v.json"]) == 0
    for name in ("results/run.json", "v.json"):
        found = json.loads((tmp_path / name).read_text())
        assert found["classes"] == GRADES
        assert found["ranked_probability_score"] < 0.13
        assert found["weighted_kappa"] > 0.4
    expected = hdbayes.load("model").predict_proba(table[160:]) @ np.arange(5)
    assert np.corrcoef(expected, score[160:])[0, 1] > 0.9
    assert main(["cv", *study[:4], "low,high"]) != 0
