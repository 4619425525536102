import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from threadpoolctl import threadpool_info, threadpool_limits

from hdbayes import ConvergenceWarning, InputError
from hdbayes.models.bwise import BWiseClassifier, BWiseRegressor, base, simulate_friedman
from hdbayes.models.bwise.base import one_blas_thread
from tests.models.bwise.cases import example

TRUE_TERMS = {"S(age)", "L(dose)", "F(clinic)", "dose:clinic"}


def test_terms_are_named_after_the_columns(regression, classification):
    assert regression[0].terms_ == classification[0].terms_ == TRUE_TERMS


def test_the_summary_ranks_formulas_and_terms(regression):
    model = regression[0]
    models, terms = model.summary().tables.values()
    assert models["formula"][0] == "S(age) + L(dose) + F(clinic) + dose:clinic" == model.formula_
    assert models["probability"].is_monotonic_decreasing
    assert set(terms["term"][terms["in best model"] == "yes"]) == TRUE_TERMS
    assert terms["probability"].between(0.01, 1).all()


def test_a_ranked_formula_can_be_fitted_alone(regression):
    model, X, y = regression
    second = model.models_.iloc[1]
    penalty = {"shrinkage": model.shrinkage_, "smoothness": model.smoothness_}
    alone = BWiseRegressor(second.formula, **penalty).fit(X, y)
    assert_allclose(alone.models_["log_bayes_factor"], second.log_bayes_factor)
    assert alone.model_matrix().equals(model.model_matrix(1))


def test_search_and_enumeration_agree_under_the_defaults():
    for estimator in (BWiseRegressor, BWiseClassifier):
        X, y = example(estimator.__name__, 300)
        X = X[["age", "dose", "clinic"]]
        exact, found = estimator(engine="enumerate").fit(X, y), estimator().fit(X, y)
        assert found.formula_ == exact.formula_
        gaps = exact.term_probabilities_.sub(found.term_probabilities_, fill_value=0)
        assert gaps.abs().max() < 0.05


def test_limits_on_pairs():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (200, 3))
    y = X[:, 0] * (3 * X[:, 1] + 2 * X[:, 2]) + 0.2 * rng.standard_normal(200)

    def pairs(**options):
        return {term for term in BWiseRegressor(**options).fit(X, y).terms_ if ":" in term}

    assert pairs() == {"x0:x1", "x0:x2"}
    assert pairs(overlap=False) == pairs(max_pairs=1) == {"x0:x1"}
    assert pairs(max_pairs=0) == set()


def test_level_splines_fit_a_curve_for_each_level():
    X, noise = example("BWiseRegressor")
    y = np.where(X["clinic"] == "west", -1, 1) * (X["dose"] - 5) ** 2 + noise / 10
    X = X[["dose", "clinic"]]
    assert BWiseRegressor(level_splines=True).fit(X, y).score(X, y) > 0.99
    assert BWiseRegressor().fit(X, y).score(X, y) < 0.7


def test_tensor_blocks_remove_the_bias_of_the_thesis_pairs():
    X, y, _ = simulate_friedman(500, 5, noise_sd=0)
    errors = [np.std(y - BWiseRegressor(tensor=t).fit(X, y).predict(X)) for t in (True, False)]
    assert errors[0] < 0.03 < 0.2 < errors[1]


def test_an_exact_line_is_recovered():
    X = np.random.default_rng(0).random((50, 3))
    model = BWiseRegressor().fit(X, 1e6 + 2 * X[:, 1])
    assert model.terms_ == {"L(x1)"}
    assert_allclose(model.predict_interval(X) - 1e6, 2 * X[:, [1, 1]], atol=1e-3)


def test_more_features_than_rows():
    rng = np.random.default_rng(0)
    X = rng.random((25, 70))
    model = BWiseRegressor().fit(X, 9 * X[:, 3] + rng.standard_normal(25))
    assert np.flatnonzero(model.model_matrix().any()).tolist() == [3]


def test_separable_classes_get_finite_probabilities():
    x = np.linspace(-1, 1, 60)[:, None]
    chances = BWiseClassifier().fit(x, x[:, 0] > 0).predict_proba(x)
    assert 0 < chances[0, 1] < 0.1
    assert_allclose(chances, chances[::-1, ::-1], atol=1e-6)


def test_an_effect_is_the_centred_partial_dependence(regression):
    model, X, _ = regression
    grid = np.sort(X["dose"])
    dependence = np.array([model.predict(X.assign(dose=value)).mean() for value in grid])
    effect = model.effect("dose", values=grid)
    assert_allclose(effect["effect"], dependence - dependence.mean(), atol=1e-9)
    joint = model.effect("dose", "clinic", values=[1.0, 9.0])["effect"]
    expected = np.array([model.predict(X.assign(dose=d, clinic=c)).mean() for d, c in joint.index])
    assert_allclose(np.diff(joint), np.diff(expected), atol=1e-9)


def test_a_band_holds_the_draws_of_its_effect(regression):
    _, X, y = regression
    alone = BWiseRegressor("L(dose) + S(age)").fit(X, y)
    slopes = alone.to_arviz(num_samples=10_000).posterior["coefficients"].sel(column="dose")
    step = (9 - X["dose"].mean()) / np.ptp(X["dose"])
    band = alone.effect("dose", values=9.0, level=0.8)[["low", "high"]].to_numpy()[0]
    assert_allclose(np.quantile(slopes * step, [0.1, 0.9]), band, rtol=0.01)


def test_a_feature_in_no_model_has_no_effect(regression):
    _, X, y = regression
    assert_allclose(BWiseRegressor("L(dose)").fit(X, y).effect("height"), 0, atol=1e-12)


def test_rows_are_predicted_alike_in_runs_of_any_length(regression, monkeypatch):
    model, X, y = regression
    whole = model.predict_interval(X), model.log_predictive_density(X, y)
    monkeypatch.setattr(base, "_PREDICTION_CELLS", 2000)
    assert_allclose(model.predict_interval(X), whole[0])
    assert_allclose(model.log_predictive_density(X, y), whole[1])


def test_a_start_worse_than_no_terms_is_left_behind():
    rng = np.random.default_rng(0)
    X = rng.random((200, 10))
    y = X[:, 0] + rng.standard_normal(200)
    assert "L(x0)" in BWiseRegressor(preset="thesis").fit(X, y).terms_


def test_a_search_that_is_cut_short_warns():
    X, y, _ = simulate_friedman()
    with pytest.warns(ConvergenceWarning, match="max_steps=2"):
        BWiseRegressor(max_steps=2, shrinkage=1, smoothness=0.01).fit(X, y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preset": "thesys"}, "Did you mean 'thesis'"),
        ({"knots": 1}, "knots must be"),
        ({"shrinkage": 0}, "shrinkage must be"),
        ({"smoothness": "auto"}, "smoothness must be 'learn' or"),
        ({"window": 1}, "window must be"),
        ({"overlap": "no"}, "overlap must be"),
        ({"categorical": ["clinc"]}, "Did you mean 'clinic'"),
        ({"categorical": [False, True]}, "no feature False"),
        ({"terms": 3}, "terms must be"),
        ({"terms": "S(clinic)"}, r"Did you mean 'F\(clinic\)'"),
        ({"start": "age:dose", "max_pairs": 0}, "ruled out"),
    ],
)
def test_a_bad_option_is_named(regression, options, message):
    with pytest.raises(InputError, match=message):
        BWiseRegressor(**options).fit(*regression[1:])


def test_enumeration_refuses_a_large_space():
    with pytest.raises(InputError, match="models to enumerate"):
        BWiseRegressor(engine="enumerate").fit(*simulate_friedman(50, 8)[:2])


def test_a_failed_fit_leaves_no_stale_model(regression):
    _, X, y = regression
    model = BWiseRegressor("L(dose)").fit(X, y)
    with pytest.raises(InputError):
        model.fit(pd.DataFrame({"other": y}), y)
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_overlapping_fits_restore_the_blas_threads():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, user_api="blas"):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in threads()
        second.__exit__(None, None, None)
        assert threads() == before


def test_fitting_and_predicting_do_without_jax():
    code = (
        "import sys; from hdbayes import BWiseRegressor as B; X = [[i] for i in range(9)];"
        "B().fit(X, range(9)).predict_interval(X); sys.exit('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
