"""The closed forms, the draws and the NumPyro program describe one posterior."""

import arviz as az
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.handlers import substitute
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density, log_likelihood
from scipy import stats

from hdbayes import InputError
from hdbayes.models.bwise import BWiseClassifier, BWiseRegressor
from tests.helpers import assert_mean_close, monte_carlo_error


def flat_draws(model, count):
    posterior = model.to_arviz(num_chains=1, num_samples=count).posterior
    sites = [name for name in posterior.data_vars if name != "coef"]
    return {str(name): posterior[name].to_numpy()[0] for name in sites}


def test_the_program_is_proportional_to_the_closed_form(regression, x64):
    _, X, y = regression
    model = BWiseRegressor("age::dose + dose:clinic").fit(X, y)
    average, draws = model._average, flat_draws(model, 4)
    (best,) = average.components
    gaps = []
    for intercept, coefficients, sigma in zip(*draws.values(), strict=True):
        point = {"intercept": intercept, "coefficients": coefficients, "log_sigma": np.log(sigma)}
        covariance = sigma**2 * np.linalg.inv(average.precision)
        exact = (
            stats.invgamma.logpdf(sigma**2, average.df / 2, scale=average.df * best.noise**2 / 2)
            + np.log(2 * sigma**2)
            + stats.norm.logpdf(intercept, best.intercept, sigma / np.sqrt(len(y)))
            + stats.multivariate_normal.logpdf(coefficients, best.coefficients, covariance)
        )
        gaps.append(log_density(model.program, (X, y), {}, point)[0] - exact)
    assert np.ptp(gaps) < 1e-6


def test_the_classifier_sits_at_the_programs_mode(classification, x64):
    _, X, y = classification
    model = BWiseClassifier("S(age) + dose:clinic").fit(X, y)
    (best,) = model._average.components

    def height(position):
        point = {"intercept": position[0], "coefficients": position[1:]}
        return log_density(model.program, (X, y), {}, point)[0]

    mode = np.append(best.intercept, best.coefficients)
    assert_allclose(jax.jit(jax.grad(height))(mode), 0, atol=1e-2)
    curvature = -np.asarray(jax.jit(jax.hessian(height))(mode))
    assert_allclose(curvature[1:, 1:], model._average.precision, atol=1e-6)
    assert_allclose(
        curvature[0], np.eye(len(mode))[0] * model._average.intercept_precision, atol=1e-6
    )


@pytest.mark.slow
def test_nuts_agrees_with_the_independent_draws(regression):
    _, X, y = regression
    model = BWiseRegressor("S(age) + dose:clinic").fit(X, y)
    mcmc = MCMC(NUTS(model.program, dense_mass=True), num_warmup=500, num_samples=1500)
    mcmc.progress_bar = False
    mcmc.run(jax.random.key(0), X, y)
    sampled, exact = mcmc.get_samples(group_by_chain=True), flat_draws(model, 40_000)
    for name, draws in exact.items():
        centre = draws.mean(axis=0)
        assert_mean_close(sampled[name], centre, expected_error=monte_carlo_error(draws[None]))
        assert_mean_close((np.asarray(sampled[name]) - centre) ** 2, draws.var(axis=0))
    new = np.asarray(Predictive(model.program, mcmc.get_samples())(jax.random.key(1), X[:5])["y"])
    assert_mean_close(new[None], model.predict(X[:5]))


@pytest.mark.parametrize("fixture", ["regression", "classification"])
def test_the_log_likelihood_is_the_programs(fixture, request, x64):
    fitted, X, y = request.getfixturevalue(fixture)
    model = type(fitted)(fitted.formula_).fit(X, y)
    draws = flat_draws(model, 3)
    if "sigma" in draws:
        draws["log_sigma"] = np.log(draws.pop("sigma"))
    ours = model.to_arviz(X, y, num_chains=1, num_samples=3).log_likelihood["y"][0]
    assert_allclose(ours, log_likelihood(model.program, draws, X, y)["y"], atol=1e-9)


def test_draws_mix_the_models_by_their_weights(regression):
    model, X, y = regression
    data = model.to_arviz(X[:10], y[:10], num_samples=5000)
    assert {"dose", "dose:clinic[south]", "age[knot 1]"} <= set(data.posterior["column"].values)
    chances = model.models_["probability"]
    window = chances[chances > chances[0] / 20]
    assert len(window) > 1
    assert_mean_close(data.sample_stats["model"].values == 0, window[0] / window.sum())
    density = np.exp(model.log_predictive_density(X[:10], y[:10]))
    assert_mean_close(np.exp(data.log_likelihood["y"].values), density)
    assert_mean_close(data.posterior_predictive["y"].values, model.predict(X[:10]))
    assert data.posterior["coef"].equals(data.posterior["coefficients"])
    assert len(az.summary(data, var_names=["sigma"])) == 1
    with pytest.raises(InputError, match="both X and y"):
        model.to_arviz(X)


def test_a_model_without_terms_has_a_program_and_draws(regression, x64):
    _, X, y = regression
    model = BWiseRegressor("1").fit(X, y)
    assert set(flat_draws(model, 2)) == {"intercept", "sigma"}
    program = substitute(model.program, {"intercept": 1.0, "log_sigma": 0.0})
    assert_allclose(log_density(program, (X, y), {}, {})[0], stats.norm.logpdf(y, 1).sum())
