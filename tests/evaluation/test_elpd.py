"""ArviZ ranks panels as fresh data do."""

from functools import partial

import arviz as az
import numpy as np
import pytest
from sklearn.base import is_classifier

import hdbayes
from hdbayes import GaussianClassifier, PanelClassifier, PanelRegressor, PanelSurvival
from hdbayes.core.archive import read_archive
from hdbayes.models.panel import simulate_panel, simulate_panel_survival

pytestmark = pytest.mark.extended

X_ALL, Y_ALL, _ = simulate_panel(2100, 1000, n_active=5, effect=1.0)
X, Y, NEW, Y_NEW = X_ALL[:100], Y_ALL[:100], X_ALL[100:], Y_ALL[100:]


def total(elpd):
    return elpd.elpd_loo if az.__version__.startswith("0.") else elpd.elpd


def test_compare_orders_panel_sizes_as_fresh_data_do():
    results = {str(k): hdbayes.cross_validate(PanelRegressor(k), X, Y) for k in (1, 5, 50)}
    fresh = {k: r.model.log_predictive_density(NEW, Y_NEW).mean() for k, r in results.items()}
    order = sorted(fresh, key=fresh.get, reverse=True)
    assert list(az.compare({k: r.to_arviz() for k, r in results.items()}).index) == order
    own = {k: r.model.to_arviz(X, Y) for k, r in results.items()}
    assert list(az.compare(own).index) == order

    result = results["5"]
    assert total(result.elpd()) == pytest.approx(100 * result.scores["log_predictive_density"])
    assert total(result.elpd("training mean")) < total(result.elpd())
    assert "SE" in str(result.elpd())
    with pytest.raises(hdbayes.InputError, match="all features"):
        result.elpd("lasso")


@pytest.mark.parametrize(
    "estimator",
    [
        PanelRegressor,
        PanelSurvival,
        PanelClassifier,
        GaussianClassifier,
        partial(hdbayes.BernoulliClassifier, binarize="median"),
    ],
)
def test_loo_does_not_flatter_a_panel_of_noise(estimator, tmp_path):
    simulate = simulate_panel_survival if estimator is PanelSurvival else simulate_panel
    X, y, _ = simulate(60, 1000, effect=0.0)
    y = y > 0 if is_classifier(estimator(20)) else y
    model = estimator(20).fit(X, y)
    honest = total(hdbayes.cross_validate(model, X, y, compare=False).elpd())
    assert total(az.loo(model.to_arviz(X, y))) == pytest.approx(honest, abs=6)

    hdbayes.save(model, tmp_path / "model")
    saved = read_archive(tmp_path / "model").arrays.values()
    assert not any(np.array_equal(each, model.fitted.held_out.scores) for each in saved)
    for fitted, rows in [(hdbayes.load(tmp_path / "model"), slice(None)), (model, slice(30))]:
        with pytest.warns(hdbayes.DataWarning, match="elpd"):
            assert "log_likelihood" not in fitted.to_arviz(X[rows], y[rows])
