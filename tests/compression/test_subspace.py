import re

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer import MCMC, NUTS, Predictive, log_likelihood
from numpyro.infer.util import log_density

from hdbayes import InputError
from hdbayes.compression import Subspace
from hdbayes.kernels import Schedule
from hdbayes.kernels.nuts import run_nuts
from tests.helpers import assert_mean_close, compilations, monte_carlo_error

KEY, RNG = jax.random.key(0), np.random.default_rng(0)
X = RNG.normal(size=(3, 7))[[0, 1, 2, 0]]  # of rank 3
NEW = RNG.normal(size=(4, 7))
Y = np.array([2.0, -1.0, 0.5, 1.0])
SPAN = Subspace(X)
COVARIANCE = np.linalg.inv(X.T @ X + np.eye(7) / 4)
MEAN = COVARIANCE @ X.T @ Y


def regression(rows, y=None, span=SPAN, **options):
    eta = numpyro.deterministic("eta", span.linear("beta", rows, 2.0, **options))
    numpyro.sample("y", dist.Normal(eta, 1.0), obs=y)


def on_its_own_rows(span, y):
    regression(span.X, y, span)


def sample(model, *args, num_samples=3000, **kwargs):
    mcmc = MCMC(NUTS(model), num_warmup=300, num_samples=num_samples, progress_bar=False)
    mcmc.run(KEY, *args, **kwargs)
    return mcmc.get_samples()


def gradient(model, *args):
    return jax.grad(lambda z: log_density(model, args, {}, {"beta_subspace": z})[0])


@pytest.mark.parametrize("centered", [False, pytest.param(True, marks=pytest.mark.extended)])
def test_draws_and_predictions_have_the_exact_posterior(centered):
    draws = sample(regression, X, Y, centered=centered)
    beta = np.asarray(draws["beta"])
    assert_mean_close(beta[None], MEAN)
    assert_mean_close(((beta - MEAN)[:, None] * (beta - MEAN)[..., None])[None], COVARIANCE)
    np.testing.assert_allclose(draws["eta"], beta @ X.T, atol=1e-4)

    # Every way to replay a draw sees that same draw of the coefficients.
    latent = {"beta_subspace": draws["beta_subspace"]}
    predicted = Predictive(regression, draws)(KEY, NEW, centered=centered, record=False)
    np.testing.assert_allclose(predicted["eta"], beta @ NEW.T, atol=1e-4)
    assert "beta" not in predicted
    found = log_likelihood(regression, latent, pd.DataFrame(NEW), Y, centered=centered)["y"]
    np.testing.assert_allclose(found, dist.Normal(beta @ NEW.T).log_prob(Y), rtol=1e-3)


def test_assays_and_outputs_are_independent_with_their_own_scales():
    def model():
        SPAN.linear("first", X, np.array([1.0, 3.0]), n_outputs=2)
        SPAN.linear("second", X, 0.5)

    draws = Predictive(model, num_samples=4000, parallel=True)(KEY)
    standard = np.hstack(
        [np.reshape(draws["first"] / np.array([1, 3]), (-1, 14)), draws["second"] * 2]
    )
    np.testing.assert_allclose(np.cov(standard.T), np.eye(21), atol=4.5 * np.sqrt(2 / 4000))


@pytest.mark.parametrize("traced", [False, True])
def test_a_gradient_has_no_pass_over_the_features(traced):
    wide = RNG.normal(size=(4, 1237))
    span, z = Subspace(wide), jnp.ones(4)
    if traced:
        lowered = jax.jit(lambda z, span: gradient(on_its_own_rows, span, Y)(z)).lower(z, span)
    else:
        lowered = jax.jit(gradient(regression, wide[::-1].astype(np.float32), Y, span)).lower(z)
    assert not re.search(r"1237(x\d+)?x[fiu]", lowered.as_text())


def test_other_traced_rows_give_the_same_gradient():
    traced = jax.jit(lambda rows: gradient(regression, rows, Y)(jnp.ones(4)))(X)
    np.testing.assert_allclose(traced, gradient(regression, X, Y)(jnp.ones(4)), atol=1e-3)


@pytest.mark.extended
def test_folds_share_one_compilation():
    def fit(rows):
        arguments = {"span": Subspace(rows), "y": Y}
        return run_nuts(on_its_own_rows, KEY, arguments, Schedule(200, 1500), num_chains=1)[0]

    fit(NEW)
    with compilations() as compiled:
        draws = fit(X)
    assert compiled == []
    assert_mean_close(draws["beta"], MEAN)


@pytest.mark.extended
def test_a_logistic_program_with_a_learned_scale_predicts_as_plain_nuts_does():
    rows, y = RNG.normal(size=(25, 100)) + RNG.normal(size=(25, 1)), np.arange(20) % 2

    def plain(name, rows, scale):
        return scale * rows @ numpyro.sample(name, dist.Normal().expand([100]).to_event(1))

    def moments(linear):
        def model(rows, y=None):
            eta = linear("beta", rows, numpyro.sample("scale", dist.LogNormal(-2, 0.5)))
            numpyro.deterministic("chance", jax.nn.sigmoid(eta))
            numpyro.sample("y", dist.Bernoulli(logits=eta), obs=y)

        draws = sample(model, rows[:20], y, num_samples=4000)
        new = Predictive(model, draws)(KEY, rows[20:])["chance"]
        return np.column_stack([draws["scale"], draws["chance"], new])[None, ..., None] ** [1, 2]

    expected, found = moments(plain), moments(Subspace(rows[:20]).linear)
    assert_mean_close(found, expected.mean((0, 1)), expected_error=monte_carlo_error(expected))


def horseshoe():
    local = numpyro.sample("local", dist.HalfCauchy().expand([7]).to_event(1))
    regression(X * local, Y)


@pytest.mark.parametrize("model", [horseshoe, lambda: regression(NEW, Y)])
def test_it_cannot_be_fitted_to_other_rows(model):
    with pytest.raises(InputError, match="outside the Subspace"):
        sample(model)


def in_a_plate():
    with numpyro.plate("case", 4):
        SPAN.linear("beta", X, 1.0)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: SPAN.linear("beta", X, np.arange(1.0, 8)), "one prior scale"),
        (lambda: SPAN.linear("beta", X[:, :6], 1.0), "6 columns"),
        (lambda: SPAN.linear("beta", X * np.nan, 1.0), "no missing"),
        (lambda: Subspace(NEW).linear("beta", NEW, 1.0), "outside the model"),
        (in_a_plate, "outside every plate"),
    ],
)
def test_misuse_under_predictive(model, message):
    with pytest.raises(InputError, match=message):
        Predictive(model, num_samples=1)(KEY)
