"""What every estimator promises."""

import inspect
import re
import warnings
from copy import deepcopy

import arviz as az
import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import parametrize_with_checks

import hdbayes
from hdbayes.core.summary import Summary
from hdbayes.core.targets import numeric_target
from hdbayes.outcomes.survival import survival_array
from tests.estimators import ESTIMATORS, example, fitted, predictions, quick

NAMES = [name for name in ESTIMATORS if name != "TransformedModel"]
SAMPLERS = [name for name in NAMES if name.startswith(("Interaction", "Mixture", "Sequence"))]

# Short chains on odd little data sets rightly warn.
pytestmark = pytest.mark.filterwarnings("ignore::hdbayes.core.errors.HDBayesWarning")


class UncensoredSurvival(hdbayes.PanelSurvival):
    """scikit-learn's checks pass one number as y. Here it becomes a time that ends in the event."""

    def fit(self, X, y):
        return super().fit(X, self.as_times(y))

    def score(self, X, y):
        return super().score(X, self.as_times(y))

    def as_times(self, y):
        if y is None:
            return y
        time = np.abs(numeric_target(y, len(np.asarray(y)))) + 1
        return survival_array(time, np.ones(len(time), bool))


QUICKLY_CHECKED = [quick(name) for name in NAMES if name not in [*SAMPLERS, "PanelSurvival"]]


@parametrize_with_checks([*QUICKLY_CHECKED, UncensoredSurvival(5)])
def test_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.extended
@parametrize_with_checks([quick(name) for name in SAMPLERS])
def test_scikit_learn_on_samplers(estimator, check):
    check(estimator)


@pytest.mark.parametrize("name", ESTIMATORS)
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

    @pytest.mark.extended
    def test_arviz_can_judge_its_predictions(self, name):
        X, y = example(name)
        result = fitted(name).to_arviz(X, y)
        for group in ("log_likelihood", "posterior_predictive", "observed_data"):
            assert list(result[group].data_vars) == ["y"]
            assert result[group]["y"].sizes["case"] == len(X)
        assert "sample" not in fitted(name).to_arviz()["posterior"].dims
        assert az.extract(result, group="log_likelihood").sizes["case"] == len(X)
        if result["posterior"].sizes["chain"] * result["posterior"].sizes["draw"] < 100:
            return  # Too few draws to fit a tail to.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            assert len(az.compare({"one": result, "other": result})) == 2
            (az.plot_ppc if az.__version__.startswith("0.") else az.plot_ppc_dist)(result)
        plt.close("all")

    def test_options_are_documented_and_keyword_only(self, name):
        estimator = getattr(hdbayes, name)
        options = list(inspect.signature(estimator).parameters.values())
        positional = 2 if name == "TransformedModel" else 1
        assert all(option.kind is option.KEYWORD_ONLY for option in options[positional:])
        described = getattr(hdbayes, name.replace("BWiseClassifier", "BWiseRegressor")).__doc__
        section = (
            inspect.cleandoc(described).partition("Parameters\n---")[2].partition("\n\nAttr")[0]
        )
        documented = ", ".join(re.findall(r"^(\w+(?:, \w+)*) : ", section, re.MULTILINE)).split(
            ", "
        )
        assert sorted(documented) == sorted(option.name for option in options)

    def test_a_fit_leaves_one_record_and_a_failed_fit_none(self, name):
        X, y = example(name)
        model = deepcopy(fitted(name))
        assert vars(model).keys() - model.get_params(deep=False).keys() == {"_state"}
        with pytest.raises(hdbayes.InputError):
            model.set_params(
                **{"model__k" if name == "TransformedModel" else "random_state": -1}
            ).fit(X, y)
        with pytest.raises(NotFittedError):
            model.predict(X)
