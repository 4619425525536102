"""The estimators as users meet them. The sampler's fits share their compiled shapes."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

import hdbayes
from hdbayes import ConvergenceWarning, DataWarning, InputError
from hdbayes.core.errors import HDBayesWarning, collect_warnings
from hdbayes.models.interactions import (
    InteractionClassifier,
    SequenceClassifier,
    SequenceRegressor,
    simulate_hmm,
)
from hdbayes.models.interactions.plots import report_figures
from tests.helpers import compilations

SHORT = {"num_warmup": 100, "num_samples": 100, "num_chains": 2, "max_stored_draws": 100}
SHORT["engine"] = "gibbs"


def fit(estimator, X, y, **options):
    with collect_warnings():
        return estimator(2, **SHORT | options).fit(X, y)


def table(seed, size=200):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "ward": pd.Categorical(rng.choice(["east", "west", "north"], size)),
            "dose": rng.choice([1, 2, np.nan], size),
            "smoker": rng.choice([True, False], size),
        }
    )
    logits = 6.0 * ((X["ward"] == "east") & (X["dose"] == 2)) - 2
    return X, np.where(rng.logistic(size=size) < logits, "ill", "well")


@pytest.fixture(scope="module")
def model():
    return fit(InteractionClassifier, *table(0))


def test_the_strongest_pattern_is_named(model):
    best = model.strongest_patterns().iloc[0]
    assert best["pattern"] == "ward=east & dose=2"
    assert best["low"] < best["effect"] < best["high"] < 0
    assert best["pattern"] in model.summary()
    assert len(report_figures(model, *table(0))) == 2


def test_a_prediction_depends_on_no_other_row_or_type(model):
    X = table(1, 30)[0]
    X.loc[:4, "dose"] = 7  # Unseen, so that some rows draw patterns afresh.
    together = model.predict_proba(X)
    np.testing.assert_allclose(together.sum(axis=1), 1)
    np.testing.assert_array_equal(model.predict_proba(X[::-1])[::-1], together)
    np.testing.assert_array_equal(model.predict_proba(X[2:3]), together[2:3])
    as_text = X.astype(object).map(lambda cell: "" if pd.isna(cell) else str(cell))
    np.testing.assert_array_equal(model.predict_proba(as_text), together)


def test_a_column_spelt_in_another_way_warns(model):
    with pytest.warns(DataWarning, match="No symbol in 'smoker'.*'False', 'True'"):
        model.predict(table(1)[0].assign(smoker="yes"))


def test_other_folds_compile_nothing(model):
    with compilations() as compiled:
        fit(InteractionClassifier, *table(2, 170))
    assert compiled == []


def test_stored_draws_are_bounded_and_saved(model, tmp_path):
    hdbayes.save(model, tmp_path / "model")
    X = table(1, 10)[0]
    assert model._posterior.values.shape == (model.n_groups_, 100, 1)
    np.testing.assert_array_equal(
        hdbayes.load(tmp_path / "model").predict_proba(X), model.predict_proba(X)
    )


def test_short_chains_say_so_and_a_class_may_have_one_case():
    X = simulate_hmm(30, 3).X
    with pytest.warns(ConvergenceWarning, match="log_sigma"):
        model = SequenceClassifier(**SHORT | {"num_samples": 20, "max_stored_draws": 20}).fit(
            X, ["rare"] + ["common"] * 29
        )
    assert not model.converged_
    assert "NOT converged" in model.summary()
    assert model.predict_proba(X)[:, 1].mean() < 0.2


def test_a_regressor_keeps_the_units_and_covers():
    rng = np.random.default_rng(0)
    X = rng.integers(5, size=(1250, 2))
    y = 1000 + 80 * (X[:, 1] == 0) + 50 * (X == [1, 2]).all(axis=1) + 10 * rng.normal(size=1250)
    model = fit(SequenceRegressor, X[:250], y[:250])
    low, high = model.predict_interval(X[250:], 0.9).T
    assert np.mean((low < y[250:]) & (y[250:] < high)) == pytest.approx(0.9, abs=0.05)
    mean, spread = model.predict([[3, 0], [1, 2], [9, 9]], return_std=True)
    np.testing.assert_allclose(mean[:2], [1080, 1050], atol=10)
    assert 8 < spread[0] < 13 < spread[2] + 3
    assert model.strongest_patterns(1)["effect"][0] == pytest.approx(80, abs=8)


def test_identical_rows_have_no_patterns_to_list():
    model = fit(SequenceClassifier, np.zeros((9, 2)), [0, 1, 1] * 3)
    assert model.strongest_patterns().empty
    assert len(report_figures(model, None, None)) == 2
    assert model.predict_proba([[0, 0]])[0, 1] == pytest.approx(0.63, abs=0.07)


def test_a_column_of_measurements_warns():
    X, y = table(0)
    with pytest.raises(DataWarning, match="'weight' are distinct"):
        InteractionClassifier().fit(X.assign(weight=np.linspace(50, 90, len(X))), y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "normal"}, "prior must be"),
        ({"hyperprior": "theses"}, "Did you mean 'thesis'"),
        ({"engine": "pg"}, "engine must be"),
        ({"num_chains": 0}, "num_chains"),
        ({"max_groups": 20, "prior": "cauchy"}, "order=1 would fit.*prior='gaussian'"),
    ],
)
def test_bad_options_leave_it_unfitted(options, message):
    model, (X, y) = InteractionClassifier(**options), table(0)
    with pytest.raises(InputError, match=message):
        model.fit(X, y)
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_a_long_run_is_announced_before_it_starts():
    X, y, _ = simulate_hmm(2000)
    message = "hours.*engine='auto'"
    with pytest.raises(HDBayesWarning, match=message):
        SequenceClassifier(engine="gibbs", num_samples=10**6).fit(X, y)


def test_arviz_gets_the_stored_draws_with_data_and_names(model):
    X, y = table(0)
    data = model.to_arviz(X, y, coefficients=True)
    assert data["log_likelihood"]["y"].sizes == {"chain": 2, "draw": 50, "case": 200}
    total = data["log_likelihood"]["y"].sum("case")
    np.testing.assert_allclose(total, data["sample_stats"]["total_log_likelihood"], rtol=1e-4)
    best = model.strongest_patterns(1).iloc[0]
    drawn = data["posterior"]["coef"].sel(pattern=best["pattern"])
    assert drawn.median() == pytest.approx(best["effect"])
    with pytest.raises(InputError, match="both X and y"):
        model.to_arviz(X)


def test_a_string_is_pointed_to_windows():
    with pytest.raises(InputError, match="windows"):
        SequenceClassifier().fit("abab", None)
