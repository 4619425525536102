"""The two estimators, as a user meets them."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone

import hdbayes
from hdbayes import DataWarning, InputError
from hdbayes.models.panel import (
    PanelRegressor,
    PanelSurvival,
    simulate_panel,
    simulate_panel_survival,
)
from hdbayes.models.panel.plots import report_figures
from hdbayes.outcomes.survival import survival_array
from tests.models.panel.cases import example

SIMULATORS = {PanelRegressor: simulate_panel, PanelSurvival: simulate_panel_survival}


@pytest.fixture(scope="module", params=SIMULATORS)
def study(request):
    """A fit with covariates; its data; a larger cohort; and the truth about that."""
    simulate = SIMULATORS[request.param]
    X, y, truth = simulate(2150, 200, n_active=3, effect=0.9, n_confounded=30)
    X = X.assign(age=60 + 10 * X["age"], ward=np.array(["a", "b", "a"])[np.arange(2150) % 3])
    model = request.param(5, covariates=["age", "ward"]).fit(X[:150], y[:150])
    return model, (X[:150], y[:150]), (X[150:], y[150:]), truth


def test_the_panel_is_chosen_for_what_it_adds_to_the_covariates(study):
    model, _, (X, _), truth = study
    assert set(model.selected_[:3]) == set(truth["active"])
    assert np.corrcoef(model.predict(X), truth["score"][150:])[0, 1] > 0.95
    assert model.covariate_table()["covariate"].tolist() == ["age", "ward: b (against a)"]


def test_the_published_formula_is_the_prediction(study):
    model, _, (X, _), _ = study
    model = model.with_fit(model.fitted, as_is=True)
    X, table = X[:20].copy(), model.panel_table()
    X.loc[X.index[:3], model.selected_names_[0]] = [np.nan, 1e9, -1e9]
    values = X[table["feature"]].fillna(dict(zip(table["feature"], table["mean"], strict=True)))
    clipped = np.clip(values.to_numpy(), *table[["clipped below", "clipped above"]].to_numpy().T)
    covariates = np.column_stack([X["age"], X["ward"] == "b"]) @ model.covariate_coef_.to_numpy()
    expected = model.intercept_ + clipped @ table["coefficient"].to_numpy() + covariates
    np.testing.assert_allclose(model.predict(X[[*table["feature"], "ward", "age"]]), expected)
    assert f"{abs(model.coef_[0]):.6g} * [{model.selected_names_[0]}]" in model.formula()


def test_predictions_are_calibrated(study):
    model, _, (X, y), truth = study
    if isinstance(model, PanelRegressor):
        low, high = model.predict_interval(X).T
        assert 0.92 < np.mean((low < y) & (y < high)) < 0.98
        return
    median = np.median(y["time"])
    predicted = model.predict_survival(X, [0, median])
    assert (predicted[:, 0] == 1).all()
    errors = predicted[:, 1] - np.exp(-median * np.exp(truth["score"][150:]))
    for third in np.array_split(np.argsort(model.predict(X)), 3):
        assert abs(errors[third].mean()) < 0.1  # One study's error; test_figures.py has the bias.


def test_units_do_not_matter(study):
    model, (X, y), _, _ = study
    scaled, genes = X.copy(), X.columns[:200]
    scaled[genes] = X[genes] * np.logspace(-6, 6, 200) + 10.0
    again = clone(model).fit(scaled, y)
    np.testing.assert_array_equal(again.selected_, model.selected_)
    np.testing.assert_allclose(again.predict(scaled), model.predict(X), atol=1e-6)


def test_draws_match_the_table_and_the_predictions(study):
    model, _, (X, y), _ = study
    result = model.to_arviz(X[:30], y[:30])
    coef, table = result["posterior"]["coef"].values.reshape(1000, -1), model.panel_table()
    bounds = table[["2.5%", "97.5%"]].to_numpy()
    bounds = np.log(bounds) if isinstance(model, PanelSurvival) else bounds
    errors = np.diff(bounds)[:, 0] / 3.92 / model._profile.spread
    assert (abs(coef.mean(axis=0) - model.coef_) < 4.5 * errors / 1000**0.5).all()
    of_choice = model._link.gain**2 * model._learned.choice_variance
    np.testing.assert_allclose(np.sqrt(coef.var(axis=0) + of_choice), errors, rtol=0.1)
    likelihood = result["log_likelihood"]["y"]
    assert likelihood.dims == result["posterior_predictive"]["y"].dims == ("chain", "draw", "case")
    averaged = np.log(np.exp(likelihood).mean(["chain", "draw"]))
    assert np.mean(abs(averaged - model.log_predictive_density(X[:30], y[:30]))) < 0.1


@pytest.mark.filterwarnings("ignore:Recalibrating predicted")
def test_recalibration_mends_another_platform(study):
    model, _, (X, y), _ = study
    moved, y_moved = X.copy(), y.copy()
    moved[model.selected_names_] = 0.5 * X[model.selected_names_] + 20
    if isinstance(model, PanelSurvival):
        y_moved["time"] *= 3
    else:
        y_moved += 4

    def loss(fitted):
        fitted = fitted.with_fit(fitted.fitted, as_is=True)
        return -fitted.log_predictive_density(moved[60:], y_moved[60:]).mean()

    unit = np.log(3) * y["event"][60:].mean() if isinstance(model, PanelSurvival) else 0
    at_home = unit - model.log_predictive_density(X[60:], y[60:]).mean()
    once = hdbayes.recalibrate(model, moved[:60], y_moved[:60])
    twice = hdbayes.recalibrate(once, moved[:60], y_moved[:60])
    assert max(loss(once), loss(twice)) < at_home + 0.1 < loss(model) - 1
    np.testing.assert_allclose(once.panel_table()["mean"], moved[model.selected_names_][:60].mean())


def test_figures(study):
    model, (X, y), _, _ = study
    effects, *curves = report_figures(model, X, y).values()
    assert {t.get_text() for t in effects.axes[0].get_yticklabels()} == set(model.selected_names_)
    assert len(curves) == isinstance(model, PanelSurvival)


@pytest.mark.parametrize("estimator", SIMULATORS)
class TestBoth:
    def test_include_and_candidates(self, estimator):
        X, y = example(estimator.__name__)
        allowed = X.columns[10:20].tolist()
        model = estimator(4, include=["gene 70", "gene 2"], candidates=allowed).fit(X, y)
        assert model.selected_names_[:2].tolist() == ["gene 70", "gene 2"]
        alone = estimator(4, include=["gene 70", "gene 2"])
        alone.fit(X[["gene 2", *allowed, "gene 70"]], y)
        np.testing.assert_allclose(model.predict(X), alone.predict(X))

    def test_constant_empty_and_repeated_features(self, estimator):
        X, y = example(estimator.__name__)
        model = estimator(5).fit(X, y)
        untidy = X.assign(constant=0.1, empty=np.nan)
        np.testing.assert_allclose(estimator(5).fit(untidy, y).predict(X), model.predict(X))
        assert len(estimator(None).fit(untidy, y).selected_) == 80
        best = model.selected_names_[0]
        assert estimator(1).fit(X.assign(copy=X[best]), y).selected_names_[0] != "copy"
        with pytest.warns(DataWarning, match="'constant' is included, but does not vary"):
            assert estimator(5, include="constant").fit(untidy, y).coef_[0] == 0
        with pytest.warns(DataWarning, match="panel is empty"):
            empty = estimator().fit(untidy[["constant", "empty"]], y)
        assert np.ptp(empty.predict(untidy)) == 0
        assert "0 features kept" in empty.summary()

    def test_sparse_data_equal_dense(self, estimator):
        X, y = example(estimator.__name__)
        X = np.where(X > 0.5, X, 0)
        held_sparse = estimator(5).fit(sparse.csr_array(X), y).predict(sparse.csr_array(X))
        np.testing.assert_allclose(held_sparse, estimator(5).fit(X, y).predict(X))

    def test_noise_is_shrunk_and_said_to_be(self, estimator):
        studies = [SIMULATORS[estimator](260, 300, effect=0, random_state=s) for s in range(5)]
        models = [estimator().fit(X[:60], y[:60]) for X, y, _ in studies]
        assert np.median([model.predict(studies[0].X[60:]).std() for model in models]) < 0.2
        assert sum("no signal" in model.summary() for model in models) >= 3

    def test_bad_input(self, estimator):
        X, y = example(estimator.__name__)
        with pytest.raises(InputError, match="k must be a whole number"):
            estimator(0).fit(X, y)
        with pytest.raises(InputError, match="at least 5 samples"):
            estimator().fit(X[:4], y[:4])
        with pytest.raises(InputError, match="'gene 3' in row 0 is infinite"):
            estimator().fit(X.assign(**{"gene 3": np.inf}), y)
        with pytest.raises(InputError, match="too many for 50 samples"):
            estimator(covariates=list(range(48))).fit(X, y)
        with pytest.raises(InputError, match="takes 10,000 samples"):
            estimator().fit(np.broadcast_to(0.0, (10_001, 20_000)), np.resize(y, 10_001))
        with pytest.warns(DataWarning, match="only one group"):
            estimator().fit(X, y, groups=np.zeros(50))


def test_gaps_widen_the_interval():
    X, y, _ = simulate_panel(2150, 50, n_active=3, effect=1.5)
    model = PanelRegressor(5).fit(X[:150], y[:150])
    X[:, model.selected_[:2]] = np.nan
    low, high = model.predict_interval(X[150:]).T
    assert 0.92 < np.mean((low < y[150:]) & (y[150:] < high)) < 0.98


def test_a_response_without_noise_is_fitted_closely():
    X, _, truth = simulate_panel(200, 30, n_active=3, effect=1e-8)
    model = PanelRegressor(3).fit(X, truth["score"])
    np.testing.assert_allclose(model.coef_, 1e-8, rtol=1e-3)


def test_outcomes_from_which_nothing_can_be_learned():
    X, y = example("PanelSurvival")
    frame = pd.DataFrame(y)
    for bad, message in [
        (frame.assign(event=0), "no event"),
        (frame.assign(time=frame["time"] - 0.5), "negative"),
        (frame.assign(time=["lost", *frame["time"][1:]]), "text"),
    ]:
        with pytest.raises(InputError, match=message):
            PanelSurvival().fit(X, bad)
    with pytest.raises(InputError, match="nothing to predict"):
        PanelRegressor().fit(X, np.full(50, 2.0))


@pytest.mark.parametrize("n_events", [1, 50])
def test_one_event_or_no_censoring_with_tied_and_zero_times(n_events):
    X, y = example("PanelSurvival")
    y = survival_array(y["time"].round(), np.arange(50) < n_events)
    model = PanelSurvival().fit(X, y)
    curves = model.predict_survival(X, [0, 1, y["time"].max()])
    assert ((curves >= 0) & (curves <= 1)).all()
    assert (np.diff(curves) <= 0).all()
    assert np.isfinite(model.log_predictive_density(X, y)).all()
