"""A fitted model in another cohort, and in ArviZ."""

import arviz as az
import numpy as np
import pytest
from scipy import special

import hdbayes
from hdbayes import GaussianClassifier, InputError
from hdbayes.experiments.gaussian import simulate_age
from hdbayes.outcomes.scores import log_losses

_FRAME, _LABELS, _ = simulate_age(520, 300, extra=1.2)
X, Y, X_NEW, Y_NEW = _FRAME[:100], _LABELS[:100], _FRAME[100:], _LABELS[100:]
OFFSETS = np.append(np.random.default_rng(0).normal(2, 1, 300), 0)  # Age is as it was.


@pytest.fixture(scope="module", params=[None, "age"])
def model(request):
    return GaussianClassifier(5, covariates=request.param, num_samples=1000).fit(X, Y)


def loss(model, X):
    return log_losses(
        model.with_fit(model.fitted, as_is=True).predict_proba(X[20:]), Y_NEW[20:]
    ).mean()


@pytest.mark.filterwarnings("ignore:Recalibrating predicted")
def test_recalibrating_undoes_a_shift_however_often(model):
    moved = X_NEW + OFFSETS
    tuned = hdbayes.recalibrate(model, moved[:20], Y_NEW[:20])
    assert loss(model, moved) > 2 * loss(model, X_NEW)
    assert loss(tuned, moved) < loss(model, X_NEW) + 0.08
    again = hdbayes.recalibrate(tuned, moved[:20], Y_NEW[:20])
    np.testing.assert_allclose(again.fitted.inputs.shift, tuned.fitted.inputs.shift)


def test_recalibrating_distrusts_a_panel_that_no_longer_works(model):
    useless = X_NEW.copy()
    useless.iloc[:, :300] = X_NEW.iloc[::-1, :300].to_numpy()
    useless[model.selected_names_[0]] = np.nan
    tuned = hdbayes.recalibrate(model, useless[:100], Y_NEW[:100])
    assert tuned.evidence_scale_ < 0.3 * model.evidence_scale_
    assert np.isfinite(tuned.predict_proba(X_NEW)).all()


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore:.*without their features")
def test_draws_average_to_the_moments_and_to_the_prediction(model):
    new = X_NEW[:50].mask(np.random.default_rng(0).random((50, 301)) < 0.1)
    result, panel = model.to_arviz(new, Y_NEW[:50]), model._learned.panel
    means = result["posterior"]["class_mean"].values
    assert np.all(abs(means.mean(axis=(0, 1)) - panel.mean) < 4.5 * np.sqrt(panel.variance / 4000))
    np.testing.assert_allclose(means.var(axis=(0, 1)), panel.variance, rtol=0.12)
    assert ("covariate_coef" in result["posterior"]) == (model.covariates is not None)

    log_likelihood, expected = result["log_likelihood"]["y"], model.predict_proba(new)
    assert log_likelihood.dims == ("chain", "draw", "case")
    own = np.exp(special.logsumexp(log_likelihood.values, axis=(0, 1))) / 4000
    # Prediction plugs in moments and the covariates' mode, so the two are close but not the same.
    assert np.abs(own - expected[np.arange(50), Y_NEW[:50]]).mean() < 0.02
    drawn = result["posterior_predictive"]["y"].values
    np.testing.assert_allclose((drawn == Y_NEW[:50]).mean(axis=(0, 1)), own, atol=0.035)
    with pytest.raises(InputError, match="one of the classes"):
        model.to_arviz(new, Y_NEW[:50] + 7)


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_arviz_prefers_the_panel_that_predicts_better():
    study = hdbayes.load_srbct()
    models = {f"k={k}": GaussianClassifier(k).fit(study.X, study.y) for k in (2, 20)}
    results = {name: model.to_arviz(study.X, study.y) for name, model in models.items()}
    assert az.compare(results).index[0] == "k=20"
    assert az.extract(results["k=2"], group="log_likelihood").sizes["case"] == 83
