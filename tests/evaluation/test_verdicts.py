"""The verdicts on signal and on added value, and the intervals that they rest on."""

import numpy as np
import pandas as pd
import pytest
from sklearn.naive_bayes import GaussianNB

from hdbayes import (
    GaussianClassifier,
    PanelRegressor,
    PanelSurvival,
    cross_validate,
    validate,
)
from hdbayes.models.panel import simulate_panel

pytestmark = pytest.mark.filterwarnings("ignore:The covariate 'bmi' is missing")
MODELS = [GaussianClassifier, PanelRegressor, PanelSurvival]


def outcome_for(estimator, score, rng):
    if estimator is PanelSurvival:
        time = np.exp(-score / 2) * rng.exponential(size=len(score))
        return pd.DataFrame({"time": time, "event": rng.random(len(score)) < 0.8})
    number = score + rng.normal(size=len(score))
    return number if estimator is PanelRegressor else number > 0


def beside_bmi(estimator, seed, *, own_effect=0.0, missing=0.3, n=150):
    """Fifteen genes echo a covariate that has gaps, and the last may have an effect of its own."""
    rng = np.random.default_rng(seed)
    bmi, genes = rng.normal(size=n), rng.normal(size=(n, 60))
    genes[:, :15] += 1.2 * bmi[:, None]
    y = outcome_for(estimator, 3 * bmi + own_effect * genes[:, -1], rng)
    bmi[rng.permutation(n) < missing * n] = np.nan
    X = pd.DataFrame(genes).add_prefix("g").assign(bmi=bmi)
    return cross_validate(estimator(5, covariates="bmi"), X, y, refit=False)


@pytest.mark.parametrize("estimator", MODELS)
def test_filling_a_covariates_gaps_is_no_added_value(estimator):
    echo = beside_bmi(estimator, 0)
    assert echo.adds_value is False
    assert abs(echo.added_value) < 0.05
    assert "105 samples" in echo.summary()
    assert beside_bmi(estimator, 0, own_effect=3).adds_value


@pytest.mark.slow
@pytest.mark.parametrize("estimator", MODELS)
def test_gaps_rarely_pass_for_added_value(estimator):
    assert sum(beside_bmi(estimator, seed).adds_value for seed in range(20)) <= 2
    assert sum(beside_bmi(estimator, seed, own_effect=3).adds_value for seed in range(20)) >= 17


@pytest.mark.parametrize("estimator", MODELS)
def test_too_few_complete_samples_show_no_added_value(estimator):
    result = beside_bmi(estimator, 0, own_effect=3, missing=0.9, n=60)
    assert result.adds_value is False
    assert "Too few samples" in result.summary()


def test_a_sure_miss_does_not_hide_a_strong_marker():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 50))
    X[0, 0] = 5  # Beyond where its fold's model clips, so its prediction falls far short.
    assert cross_validate(PanelRegressor(3), X, 1000 * X[:, 0] + rng.normal(size=40)).has_signal

    y = np.arange(40) % 2
    X[:, 0] = 30 * y + rng.normal(size=40)
    model = GaussianNB().fit(X[:20], y[:20])
    result = validate(model, X[20:], np.append(1, y[21:]))
    assert result.scores["log_loss"] > np.log(2)
    assert result.has_signal


def test_a_marker_that_all_but_fixes_the_time_is_signal():
    rng = np.random.default_rng(0)
    X = rng.standard_t(4, size=(60, 50))
    time = np.exp(0.01 * rng.normal(size=60) - X[:, 0] / 2)
    result = cross_validate(PanelSurvival(3), X, {"time": time, "event": rng.random(60) < 0.8})
    assert result.has_signal


@pytest.mark.parametrize("estimator", [GaussianClassifier, PanelRegressor])
def test_a_cohort_of_one_outcome_gets_no_verdict(estimator):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 20))
    y = outcome_for(estimator, 3 * X[:, 0], rng)
    model = estimator(3).fit(X[:60], y[:60])
    result = validate(model, X[60:], np.repeat(y[0], 20))
    assert result.has_signal is None
    assert "no signal" not in result.summary()


def test_only_cross_validated_intervals_are_widened():
    X, y, _ = simulate_panel(100, 30)
    result = cross_validate(PanelRegressor(5), X[:60], y[:60])
    for each, factor in [(result, np.sqrt(2)), (validate(result.model, X[60:], y[60:]), 1)]:
        errors = (y[:60] if each is result else y[60:]) - each.predictions["prediction"]
        plain = 2 * 2.0 * errors.std() / np.sqrt(len(errors))
        width = np.ptp(each.intervals["calibration_intercept"])
        assert width == pytest.approx(factor * plain, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", MODELS)
def test_signal_is_found_where_there_is_some_and_rarely_elsewhere(estimator):
    def finds_signal(effect, seed):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(80, 300))
        y = outcome_for(estimator, effect * X[:, 0], rng)
        return cross_validate(estimator(5), X, y, compare=False, refit=False).has_signal

    assert sum(finds_signal(0, seed) for seed in range(40)) <= 2
    least = 14 if estimator is PanelSurvival else 18  # Its effect is halved, and censored.
    assert sum(finds_signal(2, seed) for seed in range(20)) >= least
