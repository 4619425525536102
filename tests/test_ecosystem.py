"""Other libraries' tables, pipelines and settings."""

import dask.dataframe as dd
import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
import xarray as xr
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import hdbayes
from hdbayes import GaussianClassifier, TransformedModel, cross_validate
from hdbayes.core.parallel import parallel_map
from tests.estimators import example, fitted, predictions, quick

TABLES = {
    "polars": lambda X: pl.DataFrame({name: X[name].to_numpy() for name in X}),
    "lazy polars": lambda X: TABLES["polars"](X).lazy(),
    "arrow": pa.Table.from_pandas,
    "xarray": xr.DataArray,
    "dask": lambda X: dd.from_pandas(X, npartitions=2),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
@pytest.mark.parametrize("name", ["GaussianClassifier", "SpikeSlabRegressor", "TransformedModel"])
def test_tables_keep_their_names(name, table):
    X, y = example(name)
    expected = predictions(fitted(name), X)
    models = [quick(name).fit(table(X), y)]
    if table is TABLES["polars"]:
        models.append(cross_validate(quick(name), table(X), y, folds=2, compare=False).model)
    for model in models:
        np.testing.assert_allclose(predictions(model, table(X.iloc[:, ::-1])), expected, atol=1e-9)


def test_an_unlabelled_xarray_is_an_array():
    X, _ = example("GaussianClassifier")
    model, plain = fitted("GaussianClassifier"), xr.DataArray(X.to_numpy())
    np.testing.assert_array_equal(model.predict_proba(plain), model.predict_proba(X))


@pytest.fixture(scope="module")
def twins():
    rng, patients = np.random.default_rng(1), np.repeat(np.arange(20), 2)
    X = rng.normal(size=(20, 120))[patients] + 0.2 * rng.normal(size=(40, 120))
    return pd.DataFrame(2**X).add_prefix("g"), patients % 2, patients


@pytest.mark.filterwarnings("ignore:.*below the training floor")
@pytest.mark.parametrize("routing", [False, True])
def test_groups_reach_the_inner_folds_of_a_pipeline(twins, routing):
    X, y, groups = twins
    model = TransformedModel(GaussianClassifier(5))
    expected = cross_validate(model, X, y, groups=groups, compare=False).probabilities
    with sklearn.config_context(enable_metadata_routing=routing):
        piped = cross_validate(make_pipeline(FunctionTransformer(), model), X, y, groups=groups)
    # The floor is the smallest training value, which a pipeline learns in each fold.
    np.testing.assert_allclose(piped.probabilities, expected, atol=0.02)


def test_groups_reach_a_search(twins):
    X, y, groups = twins
    search = GridSearchCV(GaussianClassifier(calibrate=False), {"k": [2]}, cv=GroupKFold(3))
    assert cross_validate(search, np.log2(X), y, groups=groups, folds=2).model.best_params_


def test_a_transform_routes_groups_and_a_request_can_be_saved(twins, tmp_path):
    X, y, groups = twins
    with sklearn.config_context(enable_metadata_routing=True):
        model = TransformedModel(GaussianClassifier(5).set_fit_request(groups=True), floor=1e-3)
        options = {"cv": GroupKFold(3), "params": {"groups": groups}, "method": "predict_proba"}
        routed = cross_val_predict(model, X, y, **options)
    train, test = next(GroupKFold(3).split(X, y, groups))
    model.fit(X.iloc[train], y[train], groups=groups[train])
    np.testing.assert_allclose(routed[test], model.predict_proba(X.iloc[test]))
    hdbayes.save(model, tmp_path / "model")
    assert hdbayes.load(tmp_path / "model").summary() == model.summary()


def test_threads_keep_the_callers_settings():
    def settings(_):
        return sklearn.get_config()["transform_output"], jax.default_device.value

    with sklearn.config_context(transform_output="pandas"), jax.default_device(jax.devices()[0]):
        assert set(parallel_map(settings, range(4), 2)) == {("pandas", jax.devices()[0])}


@pytest.mark.filterwarnings("ignore::hdbayes.ConvergenceWarning")
def test_methods_say_what_was_run():
    sequence = hdbayes.SequenceClassifier(engine="ep", prior="gaussian")
    sequence.fit(*example("SequenceClassifier"))
    assert "up to order 3," in sequence.methods()[0]
    given = hdbayes.BWiseRegressor("L(dose)", average=False).fit(*example("BWiseRegressor"))
    assert "the given terms, L(dose)," in given.methods()[0]
    best = quick("BWiseRegressor").set_params(average=False).fit(*example("BWiseRegressor"))
    assert "used the best alone" in best.methods()[0]
