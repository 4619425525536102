"""The thesis's model on a case whose 716 models were all scored independently."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hdbayes.models.bwise import BWiseRegressor
from tests.helpers import reference

CASE = reference("bwise")["cases"][0]
X, Y, X_NEW = (np.array(CASE[name]) for name in ("X", "y", "X_new"))


def fit(**options):
    settings = {"preset": "thesis", "knots": 5, "smoothness": 0.01, "categorical": [3]}
    return BWiseRegressor(**settings, **options).fit(X, Y)


def terms(model):
    levels = enumerate(model["levels"])
    mains = {f"{'F' if j == 3 else ' LS'[level]}(x{j})" for j, level in levels if level}
    return mains | {f"x{j}:x{k}" for j, k in model["pairs"]}


@pytest.mark.parametrize("known", CASE["models"], ids=lambda model: "+".join(sorted(terms(model))))
def test_bayes_factors_and_predictions(known):
    model = fit(terms=terms(known))
    assert_allclose(model.models_["log_bayes_factor"], [known["log_bf"]], atol=1e-9)
    predictive = stats.t(len(Y) - 1, known["loc"], known["scale"])
    assert_allclose(model.predict(X_NEW, return_std=True), [predictive.mean(), predictive.std()])
    assert_allclose(model.predict_interval(X_NEW, 0.8).T, predictive.interval(0.8))
    assert_allclose(model.log_predictive_density(X_NEW, Y[:4]), predictive.logpdf(Y[:4]))


def test_enumeration_gives_the_exact_posterior():
    model = fit(engine="enumerate", window=np.inf)
    assert len(model.models_) == CASE["n_models"]
    best = model.models_.iloc[0]
    assert_allclose(best.log_bayes_factor - np.log(best.probability), CASE["log_sum_bf"])
    chances = model.term_probabilities_
    for j, (_, linear, smooth) in enumerate(CASE["level_probability"][:3]):
        assert_allclose(chances[[f"L(x{j})", f"S(x{j})"]], [linear, smooth])
    assert_allclose(chances["F(x3)"], CASE["level_probability"][3][1])
    for pair, probability in CASE["pair_probability"].items():
        assert_allclose(chances["x{}:x{}".format(*pair.split(","))], probability)


@pytest.mark.parametrize("moves", ["thesis", "wide"])
@pytest.mark.parametrize("start", ["empty", "linear", "smooth", {"x2:x3"}])
def test_the_search_finds_the_best_models(moves, start):
    model = fit(moves=moves, start=start)
    assert model.terms_ == terms(CASE["models"][0])
    top = [known["log_bf"] for known in CASE["models"][:5]]
    assert_allclose(model.models_["log_bayes_factor"][:5], top)


def test_the_average_weighs_the_window_by_probability():
    window = CASE["models"][:5]
    weights = np.exp([known["log_bf"] for known in window])
    weights /= weights.sum()
    location, scale = (np.array([known[part] for known in window]) for part in ("loc", "scale"))
    model = fit()
    assert_allclose(model.predict(X_NEW), weights @ location)
    for ends, probability in zip(model.predict_interval(X_NEW).T, (0.025, 0.975), strict=True):
        assert_allclose(weights @ stats.t.cdf(ends, len(Y) - 1, location, scale), probability)
    assert_allclose(fit(average=False).predict(X_NEW), location[0])


def test_the_matrix_of_a_ranked_model():
    expected = [[2, 1, 1, 0], [0, 2, 0, 0], [0, 0, 2, 0], [0, 0, 0, 1]]
    assert fit().model_matrix(1).to_numpy().tolist() == expected
