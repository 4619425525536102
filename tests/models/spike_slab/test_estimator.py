import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate
from sklearn.exceptions import NotFittedError

import hdbayes
from hdbayes import InputError
from hdbayes.core.plotting import new_figure
from hdbayes.models.spike_slab import SpikeSlabRegressor
from hdbayes.models.spike_slab.plots import plot_coefficients, plot_inclusion, report_figures
from tests.helpers import assert_mean_close
from tests.models.spike_slab.cases import GROUPS, example

X, y = example()


def test_it_finds_the_group_and_its_coefficients_in_their_own_units(fitted):
    assert fitted.groups_.tolist() == ["age", "dose", "site", "weight"]
    assert_array_equal(fitted.inclusion_ > 0.5, [False, True, False, False])
    truth = np.array([2, 0, 0, 0, 0, 0, -0.5, 0])
    assert np.all(np.abs(fitted.coef_ - truth) <= 3 * fitted.coef_std_)
    assert_allclose(fitted.predict(X), X @ fitted.coef_ + fitted.intercept_)
    assert_allclose(np.diag(fitted.coef_covariance() @ np.eye(8)), fitted.coef_std_**2, atol=1e-12)


def test_density_moments_and_intervals_describe_one_distribution(fitted):
    row = 3 * X[:1].to_numpy()
    (mean,), (std,) = fitted.predict(row, return_std=True)

    def integral(low, high, power=0):
        grid = np.linspace(low, high, 601)
        density = np.exp(fitted.log_predictive_density(row.repeat(len(grid), axis=0), grid))
        return integrate.simpson(density * (grid - mean) ** power, x=grid)

    moments = [integral(mean - 12 * std, mean + 12 * std, power) for power in range(3)]
    assert_allclose(moments, [1, 0, std**2], atol=1e-6)
    low, high = fitted.predict_interval(row, level=0.8)[0]
    assert_allclose([integral(mean - 12 * std, low), integral(low, high)], [0.1, 0.8], atol=1e-6)


def test_units_do_not_matter():
    units = 10.0 ** np.arange(-4, 4)
    plain = SpikeSlabRegressor(GROUPS).fit(X, y)
    scaled = SpikeSlabRegressor(GROUPS).fit(X * units + 7, 1e6 * y - 3)
    assert_allclose(scaled.inclusion_, plain.inclusion_, atol=1e-6)
    assert_allclose(scaled.coef_ * units / 1e6, plain.coef_, atol=1e-6)


def test_a_constant_feature_changes_no_prediction():
    options = {"noise_variance": 0.3, "slab_variance": 1.0, "inclusion": 0.3}
    wider = X.assign(constant=0.1)
    model = SpikeSlabRegressor([*GROUPS, "z"], **options).fit(wider, y)
    expected = SpikeSlabRegressor(GROUPS, **options).fit(X, y).predict(X, return_std=True)
    assert_allclose(model.predict(wider, return_std=True), expected, atol=1e-6)
    assert model.inclusion_[-1] == pytest.approx(0.3)


def test_far_outside_the_data_the_mean_is_held_and_the_doubt_grows(fitted):
    far = pd.concat([X[:1].assign(dose_0=value) for value in (1e2, 1e3)])
    mean, std = fitted.predict(far, return_std=True)
    assert mean[0] == pytest.approx(mean[1])
    assert std[1] > 5 * std[0]
    free = SpikeSlabRegressor(GROUPS, clip=None).fit(X, y)
    assert_allclose(free.predict(far), far @ free.coef_ + free.intercept_)


def test_draws_have_the_posterior_s_moments(fitted):
    draws = fitted.to_arviz()["posterior"]
    coef = draws["coef"].sel(feature=["dose_0", "dose_6"]).values
    assert_mean_close(coef, fitted.coef_[[0, 6]])
    assert_mean_close((coef - fitted.coef_[[0, 6]]) ** 2, fitted.coef_std_[[0, 6]] ** 2)
    assert_mean_close(draws["intercept"].values, fitted.intercept_)
    assert_mean_close(draws["included"].values, fitted.inclusion_, expected_error=1e-3)


def test_arviz_describes_new_rows_as_the_predictions_do(fitted):
    new = X[:5] + 0.3
    data = fitted.to_arviz(new, y[:5])
    drawn, (mean, std) = data["posterior_predictive"]["y"], fitted.predict(new, return_std=True)
    assert drawn.dims == ("chain", "draw", "case")
    assert_mean_close(drawn.values, mean)
    assert_mean_close((drawn.values - mean) ** 2, std**2)
    noise = fitted.noise_variance_ * fitted._learned.widening
    assert_mean_close(data["posterior"]["sigma"].values ** 2, noise)


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
def test_arviz_survives_an_indicator_that_never_moves(fitted):
    import arviz as az

    result = fitted.to_arviz()
    assert result["posterior"]["included"].sel(group="dose").values.all()
    assert float(az.summary(result, var_names=["included"]).loc["included[dose]", "mean"]) == 1
    assert az.loo(result) is not None
    assert az.plot_trace(result, var_names=["included"]) is not None


def test_a_loaded_model_is_whole_when_its_options_were_series(tmp_path):
    groups = pd.Series(GROUPS, X.columns).iloc[::-1]
    inclusion = pd.Series({"weight": 0.1, "site": 0.2, "dose": 0.3, "age": 0.4})
    model = SpikeSlabRegressor(groups, inclusion=inclusion).fit(X[:35], y[:35])
    hdbayes.save(model, tmp_path / "model")
    loaded = hdbayes.load(tmp_path / "model")
    for each in (model, loaded):
        each.partial_fit(X[35:], y[35:])
    assert_array_equal(loaded.prior_inclusion_, [0.4, 0.3, 0.2, 0.1])
    assert_array_equal(loaded.suggest(), model.suggest())
    assert loaded.summary() == model.summary()
    assert_array_equal(loaded.fit(X, y).inclusion_, model.fit(X, y).inclusion_)


def test_each_engine_s_posterior_is_saved(fitted, tmp_path):
    hdbayes.save(fitted, tmp_path / "model")
    loaded = hdbayes.load(tmp_path / "model")
    assert_array_equal(loaded.predict_interval(X), fitted.predict_interval(X))
    assert_array_equal(*(m.to_arviz()["posterior"]["coef"] for m in (loaded, fitted)))


def test_the_summary_leads_with_the_likely_groups(fitted):
    summary = fitted.summary()
    assert "More likely in the model than not: 'dose'." in summary.notes
    groups, _, coefficients = summary.tables.values()
    assert groups["group"][0] == "dose"
    assert coefficients["feature"].tolist() == ["dose_0", "dose_6"]


def test_plots_show_the_fit(fitted):
    ax = plot_inclusion(fitted, top=2, ax=new_figure()[1])
    assert ax.get_yticklabels()[0].get_text() == "dose"
    assert [bar.get_width() for bar in ax.patches] == sorted(fitted.inclusion_)[:-3:-1]
    assert len(report_figures(fitted, X, y)) == 2
    with pytest.raises(InputError, match="8 features"):
        plot_coefficients(fitted, [1.0])


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({"noise_variance": 0}, (X, y), "noise_variance must be a finite number above 0"),
        ({"slab_variance": -1.0}, (X, y), "slab_variance must be a finite number above 0"),
        ({"slab_variance": np.inf}, (X, y), "slab_variance"),
        ({"engine": "gibs"}, (X, y), "Did you mean 'gibbs'"),
        ({"standardize": "yes"}, (X, y), "standardize must be"),
        ({"clip": 0}, (X, y), "clip"),
        ({"num_chains": 0}, (X, y), "num_chains"),
        ({}, (X.assign(age_1=np.nan), y), "'age_1' has a missing value"),
        ({}, (X, np.append(y[1:], np.inf)), "y is infinite"),
        ({}, (X, np.full(40, 0.1)), "y is constant"),
        ({}, (0 * X + 1, y), "Every feature is constant"),
        ({}, (X[:1], y[:1]), "1 sample"),
        ({"noise_variance": 1e-30}, (X.iloc[[0, 1] * 4], y[:8]), "lost all precision"),
    ],
)
def test_bad_input_is_explained_and_leaves_no_model(options, data, message):
    model = SpikeSlabRegressor().fit(X, y).set_params(**options)
    with pytest.raises(InputError, match=message):
        model.fit(*data)
    with pytest.raises(NotFittedError):
        model.predict(X)
