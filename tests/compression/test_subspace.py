import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, Predictive

from hdbayes import DataWarning, InputError, to_arviz
from hdbayes.compression import CompressedReparam, SubspaceReparam, split_draws
from tests.helpers import assert_mean_close, monte_carlo_error

KEY, RNG = jax.random.key(0), np.random.default_rng(0)
GROUPS = np.array([0, 1, 1, 2, 0, 1, 3])
X = RNG.normal(size=(3, 4))[[0, 1, 2, 0]][:, GROUPS]  # of rank 3, with equal columns
Y = np.array([2.0, -1.0, 0.5, 1.0])
REPARAMS = {"subspace": SubspaceReparam(X), "sums": CompressedReparam(GROUPS)}


def regression(design, y):
    with numpyro.plate("feature", 7):
        beta = numpyro.sample("beta", dist.Normal(0.3, 2.0))
    numpyro.deterministic("twice", 2 * beta)
    with numpyro.plate("sample", 4):
        numpyro.sample("y", dist.Normal(design @ beta, 1.0), obs=y)


def in_two_plates():
    with numpyro.plate("class", 2, dim=-2), numpyro.plate("feature", 7):
        return numpyro.sample("beta", dist.Normal(1.0, np.array([[1.0], [3.0]])))


@pytest.mark.parametrize("name", ["subspace", pytest.param("sums", marks=pytest.mark.slow)])
def test_inside_plates_draws_split_into_the_prior_chain_by_chain(name):
    config = {"beta": REPARAMS[name]}
    draws = jax.jit(Predictive(handlers.reparam(in_two_plates, config), num_samples=4000))(KEY)
    draws = {
        site: np.reshape(values, (2, 2000, *values.shape[1:])) for site, values in draws.items()
    }
    assert draws[f"beta_{name}"].shape[2:] == ({"subspace": 3, "sums": 4}[name], 2)
    beta = np.array(split_draws(jax.random.key(1), in_two_plates, config, draws)["beta"])
    np.testing.assert_allclose(beta @ X.T, draws["beta"] @ X.T, atol=1e-3)
    standard = ((beta - 1) / [[1], [3]]).reshape(2, 2000, 14)
    assert_mean_close(standard[..., None] * standard[..., None, :], np.eye(14))


@pytest.mark.extended
def test_to_arviz_exports_the_exact_posterior_and_not_the_stand_in():
    def model(design, y):
        with handlers.reparam(config={"beta": REPARAMS["subspace"]}):
            regression(design, y)

    mcmc = MCMC(NUTS(model), num_warmup=200, num_samples=2000, progress_bar=False)
    mcmc.run(KEY, X, Y)
    posterior = to_arviz(mcmc, X, Y)["posterior"]
    covariance = np.linalg.inv(X.T @ X + np.eye(7) / 4)
    mean = covariance @ (X.T @ Y + 0.3 / 4)
    assert posterior["beta"].dims == ("chain", "draw", "feature")
    assert_mean_close(posterior["beta"].values, mean)
    assert_mean_close((posterior["beta"].values - mean) ** 2, np.diag(covariance))
    np.testing.assert_array_equal(posterior["twice"], 2 * posterior["beta"].values)


@pytest.mark.extended
def test_another_design_than_the_models_is_noticed():
    draws = {"beta_subspace": RNG.normal(size=(9, 3))}
    with pytest.warns(DataWarning, match="changed the density of 'y'"):
        split_draws(KEY, regression, {"beta": REPARAMS["subspace"]}, draws, X + 1, Y)


@pytest.mark.slow
def test_a_logistic_program_with_a_learned_scale_predicts_as_the_plain_one():
    design, y = RNG.normal(size=(25, 100)) + RNG.normal(size=(25, 1)), np.arange(20) % 2

    def model():
        scale = numpyro.sample("scale", dist.LogNormal(-2, 0.5))
        beta = numpyro.sample("beta", dist.Normal(jnp.zeros(100), jnp.ones(100)).to_event(1))
        numpyro.deterministic("new", jax.nn.sigmoid(scale * design[20:] @ beta))
        numpyro.sample("y", dist.Bernoulli(logits=scale * design[:20] @ beta), obs=y)

    def predictions(config):
        kernel = NUTS(handlers.reparam(model, config))
        mcmc = MCMC(kernel, num_warmup=300, num_samples=4000, progress_bar=False)
        mcmc.run(KEY)
        return to_arviz(mcmc)["posterior"]["new"].values[..., None] ** [1, 2]

    plain, compressed = predictions({}), predictions({"beta": SubspaceReparam(design[:20])})
    assert_mean_close(compressed, plain.mean((0, 1)), expected_error=monte_carlo_error(plain))


def subsampled():
    with numpyro.plate("class", 5, subsample_size=2):
        numpyro.sample("beta", dist.Normal().expand([7]).to_event(1))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: numpyro.sample("beta", dist.Normal(0, np.arange(1.0, 8))), "one prior scale"),
        (lambda: numpyro.sample("beta", dist.Cauchy(np.zeros(7))), "needs a Normal site"),
        (lambda: numpyro.sample("beta", dist.Normal(np.zeros(6))), "7 coefficients"),
        pytest.param(subsampled, "subsamples", marks=pytest.mark.extended),
    ],
)
def test_a_site_that_it_cannot_compress(model, message):
    with pytest.raises(InputError, match=message):
        handlers.seed(handlers.reparam(model, {"beta": REPARAMS["subspace"]}), 0)()


def test_missing_values_are_refused():
    with pytest.raises(InputError, match="no missing values"):
        SubspaceReparam([[1.0, np.nan]])
