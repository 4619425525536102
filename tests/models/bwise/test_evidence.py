import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit, log_expit, logsumexp

from hdbayes.models.bwise import BWiseClassifier, BWiseRegressor, simulate_friedman
from hdbayes.models.bwise.average import class_probabilities
from hdbayes.models.bwise.basis import Basis, Encoding
from hdbayes.models.bwise.evidence import NormalEvidence, Penalty
from hdbayes.models.bwise.fitting import model_space
from hdbayes.models.bwise.formulas import parse_terms
from hdbayes.models.bwise.laplace import LogisticEvidence
from hdbayes.models.bwise.predictors import learn_predictors, read_values
from hdbayes.models.bwise.settings import resolve_settings
from hdbayes.models.predictive import Predictive
from tests.models.bwise.cases import example

PENALTY = Penalty(0.7, 0.02)


def neighbourhood(kind, X, y, formula, level_splines=False):
    predictors = learn_predictors(X, knots=6, warp=True, categorical=())
    values = read_values(predictors, X)
    evidence = kind(Basis(Encoding(predictors, True, level_splines)), values, y)
    space = model_space(predictors, values, resolve_settings(BWiseRegressor().get_params()))
    model = parse_terms(predictors, formula)
    others = space.neighbours(model)
    return evidence.around(model, others, PENALTY), evidence.direct([model, *others], PENALTY)


@pytest.mark.parametrize("level_splines", [False, True])
@pytest.mark.parametrize(
    "formula",
    ["1", "L(age)", "S(age) + age:clinic + dose:smoker", "age::dose + clinic:height + dose:height"],
)
def test_updated_scores_equal_direct_ones(formula, level_splines):
    X, y = example("BWiseRegressor")
    updated, direct = neighbourhood(NormalEvidence, X, y, formula, level_splines)
    assert np.isfinite(direct).all()
    assert_allclose(updated, direct, atol=1e-8)


def test_both_ways_give_collinear_models_no_probability():
    X, y = example("BWiseRegressor")
    X = X.assign(total=X["age"] + 2 * X["dose"])
    updated, direct = neighbourhood(NormalEvidence, X, y, "L(age) + L(dose)")
    assert np.isinf(direct).any()
    assert_allclose(updated, direct, atol=1e-8)


def test_the_quadratic_guide_is_close_for_the_models_that_matter():
    X, y = example("BWiseClassifier", 600)
    guide, direct = neighbourhood(LogisticEvidence, X, 1.0 * (y == "ill"), "S(age) + dose:clinic")
    close = direct > direct.max() - 5
    assert close.sum() > 3
    assert guide[0] == pytest.approx(direct[0])
    assert_allclose(guide[close], direct[close], atol=0.3)


def test_laplace_matches_integration_over_a_grid():
    rng = np.random.default_rng(0)
    x = rng.random(200)
    y = rng.random(200) < expit(3 * x - 2)
    model = BWiseClassifier("L(x0)", shrinkage=0.25).fit(x[:, None], y)
    intercept, slope = np.linspace(-2, 1, 121), np.linspace(-1, 8, 181)
    log_odds = intercept[:, None, None] + slope[:, None] * (x - x.mean())
    prior = stats.norm.logpdf(slope, scale=(0.25 * x.var()) ** -0.5) + np.log(slope[1] - slope[0])
    posterior = log_expit((2 * y - 1) * log_odds).sum(axis=2) + prior
    null = log_expit((2 * y - 1) * intercept[:, None]).sum(axis=1)
    exact = logsumexp(posterior) - logsumexp(null)
    assert model.models_["log_bayes_factor"][0] == pytest.approx(exact, abs=0.02)
    weights = np.exp(posterior - logsumexp(posterior))
    chances = np.einsum("ij,ijk->k", weights, expit(log_odds))
    assert_allclose(model.predict_proba(x[:, None])[:, 1], chances, atol=0.005)


@pytest.mark.parametrize("mean", [-12.0, -1.0, 0.0, 4.0])
@pytest.mark.parametrize("sd", [0.01, 1.0, 8.0])
def test_class_probabilities_integrate_the_logistic_function(mean, sd):
    exact = integrate.quad(lambda z: expit(mean + sd * z) * np.exp(-z * z / 2), -12, 12)[0]
    exact /= np.sqrt(2 * np.pi)
    mixture = Predictive(np.ones(1), np.array([[mean]]), np.array([[sd]]), np.inf)
    assert_allclose(class_probabilities(mixture), [[1 - exact, exact]], rtol=1e-3)


def test_the_learned_penalty_is_the_mode_under_its_hyperprior():
    X, y, truth = simulate_friedman(200, 5)

    def height(penalty):
        model = BWiseRegressor(truth["terms"], shrinkage=penalty[0], smoothness=penalty[1])
        prior = stats.norm.logpdf(np.log(penalty), np.log([1, 0.01]), 3).sum()
        return model.fit(X, y).models_["log_bayes_factor"][0] + prior

    model = BWiseRegressor(truth["terms"]).fit(X, y)
    learned = np.array([model.shrinkage_, model.smoothness_])
    for factor in ([2, 1], [0.5, 1], [1, 2], [1, 0.5]):
        assert height(learned) > height(learned * factor)
    assert BWiseRegressor(truth["terms"], shrinkage=3).fit(X, y).shrinkage_ == 3
