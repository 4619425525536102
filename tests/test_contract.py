"""What every estimator promises."""

import inspect
import warnings
from functools import cache
from importlib import import_module
from pathlib import Path

import arviz as az
import jax
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_classifier
from sklearn.utils.estimator_checks import parametrize_with_checks

import hdbayes
from hdbayes.core.summary import Summary
from hdbayes.saving import _FAMILIES, FORMAT_VERSION

NAMES = [name for name in _FAMILIES if name != "TransformedModel"]
SAMPLERS = [name for name in NAMES if name.startswith(("Interaction", "Mixture", "Sequence"))]
SAVED = Path(__file__).parent / "saved_models"

# Short chains on odd little data sets rightly warn.
pytestmark = pytest.mark.filterwarnings("ignore::hdbayes.core.errors.HDBayesWarning")


def cases(name):
    return import_module(f"tests.models.{_FAMILIES[name]}.cases")


def quick(name):
    if name == "TransformedModel":
        return hdbayes.TransformedModel(quick("GaussianClassifier"), "log2")
    return getattr(hdbayes, name)(**cases(name).QUICK[name])


def example(name):
    if name == "TransformedModel":
        X, y = example("GaussianClassifier")
        return 2**X, y
    return cases(name).example(name)


@cache
def fitted(name):
    return quick(name).fit(*example(name))


def predictions(model, X):
    if is_classifier(model):
        return model.predict_proba(X)
    return np.column_stack([model.predict(X), model.predict_interval(X)])


@parametrize_with_checks([quick(name) for name in NAMES if name not in SAMPLERS])
def test_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.extended
@parametrize_with_checks([quick(name) for name in SAMPLERS])
def test_scikit_learn_on_samplers(estimator, check):
    check(estimator)


@pytest.mark.parametrize("name", _FAMILIES)
class TestEveryEstimator:
    def test_gives_numpy_and_leaves_jax_alone(self, name):
        X, y = example(name)
        result = predictions(fitted(name), X)
        assert type(result) is np.ndarray
        assert result.dtype == np.float64
        assert np.isfinite(result).all()
        assert len(result) == len(y)
        assert not jax.enable_x64.value

    def test_data_frames_match_by_name(self, name):
        model, X = fitted(name), example(name)[0]
        shuffled = X.iloc[:, ::-1].assign(remark="text")
        np.testing.assert_array_equal(predictions(model, shuffled), predictions(model, X))
        needed = getattr(model, "selected_names_", X.columns)[0]
        with pytest.raises(hdbayes.InputError, match=needed):
            model.predict(X.drop(columns=needed))

    def test_the_same_seed_gives_the_same_result(self, name):
        X, y = example(name)
        again = clone(fitted(name)).fit(X, y)
        np.testing.assert_array_equal(predictions(again, X), predictions(fitted(name), X))

    def test_saving_keeps_everything(self, name, tmp_path):
        model, X = fitted(name), example(name)[0]
        hdbayes.save(model, tmp_path / "model")
        loaded = hdbayes.load(tmp_path / "model")
        assert repr(loaded) == repr(model)
        assert loaded.summary() == model.summary()
        np.testing.assert_array_equal(predictions(loaded, X), predictions(model, X))
        assert loaded.to_arviz()["posterior"].equals(model.to_arviz()["posterior"])

    def test_summary_and_arviz(self, name):
        assert isinstance(fitted(name).summary(), Summary)
        posterior = fitted(name).to_arviz()["posterior"]
        assert not [dim for dim in posterior.dims if "_dim_" in dim]
        smallest = min(posterior.data_vars, key=lambda variable: posterior[variable].size)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            assert len(az.summary(fitted(name).to_arviz(), var_names=[smallest]))

    def test_options_are_documented_and_keyword_only(self, name):
        estimator = getattr(hdbayes, name)
        options = list(inspect.signature(estimator).parameters.values())
        positional = 2 if name == "TransformedModel" else 1
        assert all(option.kind is option.KEYWORD_ONLY for option in options[positional:])
        described = getattr(hdbayes, name.replace("BWiseClassifier", "BWiseRegressor")).__doc__
        assert [option.name for option in options if option.name not in described] == []

    @pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
    def test_models_saved_by_earlier_releases_open_whole(self, name, version):
        """Never rewrite these files: a change of format needs a new version and a migration."""
        folder = SAVED / f"version-{version}"
        old = hdbayes.load(folder / f"{name}.hdbayes")
        X = pd.read_json(folder / f"{name}.json", orient="table", precise_float=True)
        expected = X.filter(like="expected:")
        np.testing.assert_allclose(predictions(old, X), expected, rtol=1e-6, atol=1e-9)
        assert vars(old).keys() == vars(fitted(name)).keys()
        assert old.summary()
        assert len(old.to_arviz()["posterior"].data_vars)
