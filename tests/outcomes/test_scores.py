"""Scores against R's on recorded cases, and intervals against simulation."""

import numpy as np
import pytest
from scipy import special, stats
from sklearn import metrics

from hdbayes.outcomes import Classes, Continuous, Survival, intervals
from hdbayes.outcomes.class_scores import auc_estimate, calibration_line, calls_of_class
from hdbayes.outcomes.hazard import Baseline
from hdbayes.outcomes.risk_sets import kaplan_meier
from hdbayes.outcomes.survival_scores import concordance_estimate, cox_slope
from tests.helpers import reference

RECORDED = reference("scores")


@pytest.mark.parametrize("case", RECORDED["classes"], ids=["distinct", "tied"])
def test_auc_and_calibration_agree_with_r(case):
    y, p = np.array(case["y"]), np.array(case["p"])
    probabilities = np.column_stack([1 - p, p])
    found = calibration_line(probabilities, y, 1, None) | {
        "auc": auc_estimate(probabilities, y, None)
    }
    for name, estimate in found.items():
        np.testing.assert_allclose(estimate, case[name], atol=1e-6)


@pytest.mark.parametrize("case", RECORDED["survival"], ids=["distinct", "tied and zero"])
def test_survival_scores_agree_with_r(case):
    time, event, risk, at = (np.array(case[key]) for key in ("time", "event", "risk", "at"))
    outcome, fitted = Survival(time, event == 1, at), case["slope"][0] * risk
    jumps = event / ((time >= time[:, None]) @ np.exp(fitted))
    curves = np.exp(-np.outer(np.exp(fitted), (time <= at[:, None]) @ jumps))  # Those of R's coxph.
    kept = Baseline.of(time, event == 1, fitted)
    np.testing.assert_allclose(kept.cumulative, (time <= kept.times[:, None]) @ jumps)
    np.testing.assert_allclose(kept.survival(fitted, at), curves, atol=0.1)
    predictions = np.column_stack([risk, 0 * risk, curves])
    scores = outcome.scores(predictions)
    assert scores["concordance"] == pytest.approx(case["concordance"])
    assert scores["integrated_brier"] == pytest.approx(case["integrated_brier"])
    np.testing.assert_allclose(outcome.brier_by_time(predictions), case["brier"], atol=1e-7)
    np.testing.assert_allclose(cox_slope(time, event == 1, risk, None), case["slope"], atol=1e-6)
    c, low, high = concordance_estimate(time, event == 1, risk, None)
    error = (special.logit(high) - special.logit(low)) / (2 * intervals.Z) * c * (1 - c)
    assert error == pytest.approx(case["concordance_error"])


@pytest.mark.parametrize("rounded", [np.ceil, np.floor, np.round, lambda t: np.ceil(12 * t), abs])
def test_true_risks_have_no_calibration_intercept_however_times_are_rounded(rounded):
    rng = np.random.default_rng(0)
    risk = 0.7 * rng.normal(size=3000)
    time, end = rng.exponential(4 * np.exp(-risk)), rng.uniform(0, 10, 3000)
    outcome = Survival.of({"time": rounded(np.minimum(time, end)), "event": time <= end}, 3000)
    curves = Baseline.of(outcome.time, outcome.event, risk).survival(risk, outcome.grid)
    for hazards, expected in [(1, 0), (0.5, np.log(2))]:
        found = outcome.estimates(np.column_stack([risk, risk, curves**hazards]), None)
        assert found["calibration_intercept"].value == pytest.approx(expected, abs=0.01)


def test_predictive_values_follow_the_priors_and_their_intervals_cover():
    rng, y, priors = np.random.default_rng(0), np.arange(200) % 2, np.array([0.98, 0.02])
    truths = {"positive": 0.016 / (0.016 + 0.098), "negative": 0.882 / (0.882 + 0.004)}
    calls = rng.random((400, 200)) < np.where(y, 0.8, 0.1)
    runs = [calls_of_class(called, y, y < 2, 1, None, priors) for called in calls]
    for side, truth in truths.items():
        value, low, high = np.transpose([run[f"{side}_predictive_value"] for run in runs])
        assert np.median(value) == pytest.approx(truth, abs=0.005)
        assert 0.92 <= np.mean((low <= truth) & (truth <= high)) <= 0.98
    value, low, high = calls_of_class(y, y, y < 2, 1, None, priors)["positive_predictive_value"]
    assert (value, high) == (1, 1)
    assert low < 0.5  # No false call in a hundred says little of a disease so rare.


def test_calls_agree_with_scikit_learn():
    y, called = np.random.default_rng(0).integers(0, 3, (2, 90))
    each = [calls_of_class(called, y, called < 3, code, None) for code in range(3)]
    precision, recall, *_ = metrics.precision_recall_fscore_support(y, called)
    np.testing.assert_allclose([one["sensitivity"].value for one in each], recall)
    np.testing.assert_allclose([one["positive_predictive_value"].value for one in each], precision)
    assert each[0]["specificity"].value == pytest.approx(metrics.recall_score(y != 0, called != 0))
    balanced = metrics.balanced_accuracy_score(y == 0, called == 0)
    assert each[0]["balanced_accuracy"].value == pytest.approx(balanced)
    wilson = stats.binomtest(int(np.sum(called[y == 0] == 0)), int(np.sum(y == 0))).proportion_ci
    np.testing.assert_allclose(each[0]["sensitivity"][1:], wilson(method="wilson"))


def test_perfect_predictions_keep_a_sensible_interval():
    y = np.arange(41) % 2
    probabilities = np.column_stack([1 - y, y]) * 0.98 + 0.01
    area, low, high = auc_estimate(probabilities, y, None)
    assert (area, high) == (1, 1)
    assert 0.85 < low < 0.97
    assert np.isnan(calibration_line(probabilities, y, 1, None)["calibration_slope"].value)


def test_copies_within_groups_do_not_narrow_an_interval():
    rng = np.random.default_rng(0)
    y, noise = np.arange(60) % 2, rng.normal(size=60)
    p = special.expit(2 * y - 1 + noise)
    probabilities, copies = np.column_stack([1 - p, p]), np.repeat(np.arange(60), 4)
    outcome = Classes(np.arange(2), y)
    once = outcome.estimates(probabilities, None)
    grouped = outcome.take(copies).estimates(probabilities[copies], copies)
    for name, estimate in once.items():
        np.testing.assert_allclose(grouped[name], estimate, atol=0.005)
    wrong, everyone = (p > 0.5) != y, np.ones(240, bool)
    share = intervals.of_share(wrong[copies], everyone, copies)
    np.testing.assert_allclose(share, intervals.of_share(wrong, everyone[:60], None), atol=0.005)


def classes_case(rng, n):
    p = special.expit(1.5 * rng.normal(size=n))
    y, probabilities = (rng.random(n) < p).astype(int), np.column_stack([1 - p, p])
    return (
        Classes(np.arange(2), y).estimates(probabilities, None)
        | calibration_line(probabilities, y, 1, None)
        | calls_of_class((p > 0.5) * 1, y, np.ones(n, bool), 1, None)
    )


def continuous_case(rng, n):
    mean, noise = rng.normal(size=(2, n))
    predictions = np.column_stack([mean, mean - 1.96, mean + 1.96, stats.norm.logpdf(noise)])
    return Continuous(mean + noise).estimates(predictions, None)


def survival_case(rng, n):
    risk, grid = 0.8 * rng.normal(size=n), np.linspace(0.1, 1.5, 15)
    time, end = rng.exponential(np.exp(-risk)), rng.uniform(0, 4, n)
    outcome = Survival(np.minimum(time, end), time <= end, grid)
    likelihood = outcome.event * risk - np.exp(risk) * outcome.time
    curves = np.exp(-np.exp(risk)[:, None] * grid)
    return outcome.estimates(np.column_stack([risk, likelihood, curves]), None)


@pytest.mark.extended
@pytest.mark.parametrize("case", [classes_case, continuous_case, survival_case])
def test_intervals_cover_92_to_98_percent(case):
    rng = np.random.default_rng(0)
    large = [case(rng, 4000) for _ in range(40)]
    runs = [case(rng, 150) for _ in range(1000)]
    for name in large[0]:
        truth = np.mean([each[name].value for each in large])
        covered = np.mean([run[name].low <= truth <= run[name].high for run in runs])
        assert 0.92 <= covered <= 0.98, name


def test_the_baseline_is_a_proper_law_near_kaplan_meier():
    rng = np.random.default_rng(0)
    time, end = rng.weibull(1.5, 400).round(1), rng.uniform(0, 3, 400)
    time, event = np.minimum(time, end), time <= end
    baseline, at = Baseline.of(time, event), np.array([0.45, 0.95, 1.45])
    np.testing.assert_allclose(
        baseline.survival(np.zeros(1), at)[0], kaplan_meier(time, event, at), atol=0.03
    )
    grid = np.linspace(0, 20, 200_001)
    density = np.exp(baseline.log_likelihood(grid, np.ones(len(grid), bool), 0.3))
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=1e-3)
    drawn = baseline.draw(rng, np.full(20_000, 0.3))
    assert drawn.mean() == pytest.approx(
        np.trapezoid(grid * density, grid), abs=4 * drawn.std() / 141
    )


def test_pooled_classes_have_a_slope_and_no_intercept():
    rng = np.random.default_rng(0)
    probabilities = rng.dirichlet([1, 1, 1], 200)
    y = np.where(rng.random(200) < 0.5, 0, probabilities.argmax(axis=1))  # Too many of class 0.
    pooled = calibration_line(probabilities, y, None, None)
    assert pooled["calibration_slope"].low > 0
    assert np.isnan(pooled["calibration_intercept"]).all()
    assert calibration_line(probabilities, y, 0, None)["calibration_intercept"].low > 0
