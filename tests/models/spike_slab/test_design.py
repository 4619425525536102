import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from hdbayes import InputError
from hdbayes.models.spike_slab import SpikeSlabRegressor
from hdbayes.models.spike_slab.posterior import symmetric_operator, widest_direction
from tests.models.spike_slab.cases import GROUPS, example


def test_the_free_row_is_the_top_eigenvector(case):
    model = case.fit()
    row = model.suggest(norm=1.0)
    assert_allclose(row @ row, 1)
    top = case.known["ep_rotated"]["top_eigenvalue"]
    assert_allclose(model.coef_covariance() @ row, top * row, atol=1e-5)
    assert_allclose(np.sum(model.suggest() ** 2), np.mean(np.sum(case.X**2, axis=1)))


def test_lanczos_agrees_with_a_dense_decomposition():
    rng = np.random.default_rng(0)
    root, scale = rng.normal(size=(100, 100)), rng.uniform(0.5, 2, 100)
    found = widest_direction(symmetric_operator(lambda v: root @ (root.T @ v), 100), scale)
    assert_allclose(abs(found @ np.linalg.svd(scale[:, None] * root).U[:, 0]), 1)
    unknown = widest_direction(symmetric_operator(np.zeros_like, 100), scale)
    assert_allclose(unknown @ unknown, 1)


def test_the_pool_gives_its_least_certain_row(case):
    model, latent = case.fit(), np.array(case.known["ep_rotated"]["latent_var"])
    gain = np.log1p(latent / case.hyper.noise_variance) / 2
    assert_allclose(model.information_gain(case.X_new), gain, atol=1e-5)
    assert_array_equal(model.suggest(case.X_new), case.X_new[latent.argmax()])
    with pytest.raises(InputError, match="norm"):
        model.suggest(case.X_new, norm=1.0)


def test_no_row_of_the_same_standardised_length_teaches_more(fitted):
    X = example()[0].to_numpy()
    directions = np.random.default_rng(0).normal(size=(500, 8))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    rivals = X.mean(axis=0) + 2 * X.std(axis=0) * directions
    best = fitted.suggest(norm=2.0)
    assert_allclose(np.linalg.norm((best - X.mean(axis=0)) / X.std(axis=0)), 2)
    assert fitted.information_gain([best])[0] > fitted.information_gain(rivals).max()


@pytest.mark.parametrize("options", [{}, {"noise_variance": 0.3, "slab_variance": 1.0}])
def test_adding_rows_gives_the_fit_to_all_of_them_in_fewer_sweeps(options):
    X, y = example()
    whole = SpikeSlabRegressor(GROUPS, **options).fit(X, y)
    grown = clone(whole).partial_fit(X[:37], y[:37]).partial_fit(X.iloc[37:38, ::-1], y[37:38])
    grown.partial_fit(X.iloc[38, ::-1], y[38]).partial_fit(X.to_numpy()[39], y[39])
    assert_allclose(grown.coef_, whole.coef_, atol=1e-3)
    assert_allclose(grown.inclusion_, whole.inclusion_, atol=5e-3)
    assert grown.n_iter_ < whole.n_iter_


def test_a_refused_measurement_leaves_the_model_as_it_was(fitted):
    model, (X, _) = copy.deepcopy(fitted), example()
    with pytest.raises(InputError, match="NaN"):
        model.partial_fit(model.suggest(), np.nan)
    assert_array_equal(model.predict(X, return_std=True), fitted.predict(X, return_std=True))
