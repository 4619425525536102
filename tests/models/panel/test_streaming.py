"""Blocks, disk, Dask and shared passes change nothing but the cost."""

import pickle
import tracemalloc

import numpy as np
import pytest
from sklearn.base import clone

from hdbayes.core import columns
from hdbayes.data.design.dataset import Dataset
from hdbayes.models.panel import (
    PanelRegressor,
    PanelSurvival,
    method,
    simulate_panel,
    simulate_panel_survival,
    surveying,
)
from hdbayes.models.refitting import ALL_FEATURES, COVARIATES_ALONE, PANEL_ALONE
from hdbayes.outcomes import Continuous

BOTH = [(PanelRegressor, simulate_panel), (PanelSurvival, simulate_panel_survival)]


@pytest.mark.parametrize(("estimator", "simulate"), BOTH)
def test_disk_and_dask_equal_memory(estimator, simulate, tmp_path, monkeypatch):
    import dask.array as da

    X, y, _ = simulate(40, 1300, effect=0.8)
    X[np.random.default_rng(0).random(X.shape) < 0.02] = np.nan
    model = estimator(8, covariates=[700], include=[1200])
    X[0, 700] = np.nan
    with pytest.warns(UserWarning, match="missing"):
        expected = clone(model).fit(X, y)
    np.save(tmp_path / "x.npy", X)
    monkeypatch.setattr(columns, "BLOCK_VALUES", 40 * 300)
    for source in (np.load(tmp_path / "x.npy", mmap_mode="r"), da.from_array(X, (20, 250))):
        with pytest.warns(UserWarning, match="missing"):
            model.fit(source, y)
        np.testing.assert_array_equal(model.selected_, expected.selected_)
        np.testing.assert_allclose(model.predict(source), expected.predict(X), atol=1e-9)


@pytest.mark.parametrize(("estimator", "simulate"), BOTH)
def test_shared_fits_and_rivals_equal_separate_fits(estimator, simulate, monkeypatch):
    monkeypatch.setattr(surveying, "POOL", 20)
    monkeypatch.setattr(method, "POOL", 20)  # So that the sizes do not all share one.
    X, y, _ = simulate(45, 120, effect=0.8, n_confounded=20)
    X.iloc[:36:7, :60] = np.nan
    model, groups = estimator(covariates=["age"]), np.arange(45) // 2
    outcome, train = model.kind.of(y, 45), np.arange(45) < 36
    data = model.prepare(X, outcome.y, groups, "auto", None)
    refitter = model.refitter(data, [np.ones(45, bool), train], [2, 6, 25], True)
    refitter, test = pickle.loads(pickle.dumps(refitter)), outcome.take(~train)
    rivals = refitter.rivals(train, 6)
    for shared, options in [
        (refitter.fit(train, 2), {"k": 2}),
        (refitter.fit(train, 25), {"k": 25}),
        (rivals[ALL_FEATURES], {"k": None}),
        (rivals[PANEL_ALONE], {"k": 6, "covariates": None, "candidates": X.columns[:-1]}),
    ]:
        alone = clone(model).set_params(**options).fit(X[train], y[train], groups[train])
        found = test.predicted_by(shared, refitter.inputs(shared, ~train))
        np.testing.assert_allclose(found, test.predicted_by(alone, X[~train]), atol=1e-8)
    with pytest.warns(UserWarning, match="panel is empty"):
        alone = clone(model).fit(X[["age"]][train], y[train])
    found = test.predicted_by(rival := rivals[COVARIATES_ALONE], refitter.inputs(rival, ~train))
    np.testing.assert_allclose(found, test.predicted_by(alone, X[~train]), atol=1e-8)


class Counted:
    """An array that counts the values read from it."""

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.n_read = values, values.shape, values.dtype, 0

    def __getitem__(self, index):
        self.n_read += self.values[index].size
        return self.values[index]


@pytest.mark.extended
def test_folds_share_two_passes_unless_memory_is_short(monkeypatch):
    X, y, _ = simulate_panel(20, 30_000)
    row_sets, coefs = [np.arange(20) % 4 != fold for fold in range(3)], []
    for shared_values, passes in [(surveying._SHARED_VALUES, 2), (1, 6)]:
        monkeypatch.setattr(surveying, "_SHARED_VALUES", shared_values)
        data = Dataset(columns.Columns(source := Counted(X)), Continuous(y))
        refitter = PanelRegressor().refitter(data, row_sets, [2, 5], True)
        assert passes <= source.n_read / X.size < passes + 1
        coefs.append(refitter.fit(row_sets[2], 5).coef_)
    np.testing.assert_allclose(*coefs)


@pytest.mark.extended
def test_memory_is_flat_in_the_features(monkeypatch):
    monkeypatch.setattr(columns, "BLOCK_VALUES", 20 * 4000)
    peaks = []
    for n_features in (20_000, 80_000):
        X, y, _ = simulate_panel(20, n_features)
        data = Dataset(columns.as_columns(X), Continuous(y))
        tracemalloc.start()
        PanelRegressor().refitter(data, [np.ones(20, bool)], [10], True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
