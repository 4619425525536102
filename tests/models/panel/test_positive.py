"""A response that cannot be negative, and the scale on which it is modelled."""

import numpy as np
import pytest
from scipy import integrate

import hdbayes
from hdbayes import InputError, PanelRegressor, cross_validate, recalibrate, validate
from hdbayes.models.panel import simulate_panel

X, Z, _ = simulate_panel(1100, 40, n_active=3, effect=0.8)
OLD, NEW = slice(100), slice(100, None)
SKEWED = np.exp(Z / 2)


@pytest.fixture(scope="module")
def model():
    return PanelRegressor(3).fit(X[OLD], SKEWED[OLD])


def test_a_skewed_response_is_fitted_as_its_logarithm_would_be(model):
    by_hand = PanelRegressor(3).fit(X[OLD], np.log(SKEWED[OLD]))
    assert model.response_scale_.logged
    np.testing.assert_allclose(model.coef_, by_hand.coef_)
    np.testing.assert_allclose(model.predict_interval(X), np.exp(by_hand.predict_interval(X)))
    assert model.predict(X[NEW]).mean() == pytest.approx(SKEWED[NEW].mean(), rel=0.1)
    assert validate(model, X[NEW], SKEWED[NEW]).scores["coverage"] == pytest.approx(0.95, abs=0.03)


def test_the_density_is_in_the_units_of_the_response(model):
    grid = np.geomspace(1e-3, 1e3, 2000)
    density = np.exp(model.log_predictive_density(X[:1].repeat(len(grid), axis=0), grid))
    assert integrate.trapezoid(density, grid) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "y", [SKEWED, np.maximum(Z, 0), np.floor(SKEWED), np.append(0, SKEWED[1:])], ids=range(4)
)
@pytest.mark.filterwarnings("ignore:.*(without their features|counts as missing)")
def test_nothing_is_negative(y):
    result = cross_validate(PanelRegressor(3), X[OLD], y[OLD])
    assert result.has_signal
    assert np.isfinite(result.scores["log_predictive_density"])
    assert (result.predictions >= 0).all(axis=None)
    assert result.model.predict(3 * X).min() >= 0 <= result.model.predict_interval(3 * X).min()


def test_a_response_that_is_skewed_because_its_feature_is_keeps_its_scale():
    features = np.exp(X[OLD])
    y = 3 + 10 * features[:, 0] + Z[OLD] / 4
    assert not PanelRegressor(3).fit(features, y, transform="none").response_scale_.logged


def test_the_logarithm_alone_is_no_signal():
    y = np.exp(np.random.default_rng(1).normal(size=len(X)))
    result = cross_validate(PanelRegressor(3), X[OLD], y[OLD])
    assert result.model.response_scale_.logged
    assert not result.has_signal
    assert not validate(result.model, X[NEW], y[NEW]).has_signal


def test_the_scale_survives_recalibration_and_a_file(model, tmp_path):
    tuned = recalibrate(model, X[100:160], 5 * SKEWED[100:160])
    assert np.median(tuned.predict(X) / model.predict(X)) == pytest.approx(5, rel=0.2)
    hdbayes.save(tuned, tmp_path / "model")
    np.testing.assert_array_equal(hdbayes.load(tmp_path / "model").predict(X), tuned.predict(X))
    with pytest.raises(InputError, match="positive response"):
        recalibrate(model, X[100:160], Z[100:160])
