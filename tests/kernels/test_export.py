import arviz as az
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS, Gibbs

from hdbayes import ConvergenceWarning, DataWarning, InputError, to_arviz
from hdbayes.kernels import Chains, Slice
from hdbayes.selection import selection_factor
from tests.helpers import assert_mean_close

Y = np.linspace(-1, 2, 12)


def model(y):
    mean = numpyro.sample("mean", dist.Normal(0.0, 1.0))
    selection_factor("screen", -0.01 * mean**2, 10)
    with numpyro.plate("sample", len(y)):
        numpyro.sample("y", dist.Normal(mean, 1.0), obs=y)


@pytest.fixture(scope="module")
def mcmc():
    options = {"num_chains": 2, "chain_method": "vectorized", "progress_bar": False}
    mcmc = MCMC(Slice(model), num_warmup=50, num_samples=400, **options)
    mcmc.run(jax.random.key(0), Y, extra_fields=["inner.info.num_evals"])
    return mcmc


def test_the_factor_is_no_observation(mcmc):
    result = to_arviz(mcmc, Y, coords={"sample": list("abcdefghijkl")})
    assert (
        list(result["log_likelihood"].data_vars) == list(result["observed_data"].data_vars) == ["y"]
    )
    means = np.asarray(result["posterior"]["mean"])
    expected = dist.Normal(means, 1.0).log_prob(Y[1])
    np.testing.assert_allclose(result["log_likelihood"]["y"].sel(case="b"), expected, rtol=1e-5)
    assert result["sample_stats"]["inner.info.num_evals"].shape == (2, 400)
    assert az.loo(result, pointwise=True).pareto_k.shape == (12,)
    assert az.extract(result, group="log_likelihood", keep_dataset=True)["y"].shape == (12, 800)


@pytest.mark.extended
def test_predictive_and_prior_draws(mcmc):
    result = to_arviz(mcmc, Y, predictive_draws=600, prior_draws=500)
    replicated, prior = result["posterior_predictive"]["y"], result["prior_predictive"]["y"]
    assert (replicated.shape, prior.shape) == ((2, 300, 12), (1, 500, 12))
    assert replicated["draw"].values[[0, -1]].tolist() == [0, 399]
    assert list(result["prior"].data_vars) == ["mean"]
    precision = 1 + 12 + 0.2
    assert_mean_close((replicated.values - Y.sum() / precision) ** 2, 1 + 1 / precision)
    assert_mean_close(prior.values**2, 2.0)
    (az.plot_ppc if az.__version__.startswith("0.") else az.plot_ppc_dist)(result)


def test_the_result_of_predictive(mcmc):
    drawn = {"y": np.zeros((800, 12)), "screen": np.zeros((800, 0))}
    result = to_arviz(mcmc, Y, predictive_draws=drawn, prior_draws=drawn | {"mean": np.zeros(800)})
    assert list(result["posterior_predictive"].data_vars) == ["y"]
    assert dict(result["posterior_predictive"].sizes) == {"chain": 2, "draw": 400, "case": 12}
    assert result["prior"]["mean"].shape == (1, 800)


def test_the_result_of_run_chains():
    values = np.random.default_rng(0).normal(size=(2, 30, 3))
    draws = {"coef": values, "scale": {"log": values[..., 0]}}
    chains = Chains(draws | {"sample_stats": {"diverging": values[..., 0] > 2}}, [], 30)
    result = to_arviz(chains, dims={"coef": ["gene"]}, coords={"gene": list("abc")})
    assert sorted(result["posterior"].data_vars) == ["coef", "scale.log"]
    np.testing.assert_array_equal(result["posterior"]["coef"].sel(gene="b"), values[..., 1])
    assert result["sample_stats"]["diverging"].shape == (2, 30)
    with pytest.raises(InputError, match="knows no prior"):
        to_arviz(chains, prior_draws=10)


@pytest.mark.extended
def test_the_divergences_of_a_gibbs_block_are_exported_or_missed_aloud():
    def two_sites():
        top = numpyro.sample("top", dist.Normal())
        numpyro.sample("y", dist.Normal(numpyro.sample("x", dist.Normal(top))), obs=0.0)

    def run(*fields):
        nuts = NUTS(two_sites, step_size=1e4, adapt_step_size=False)
        kernel = Gibbs([(Slice(two_sites), ["top"]), (nuts, None)])
        mcmc = MCMC(kernel, num_warmup=0, num_samples=10, progress_bar=False)
        mcmc.run(jax.random.key(0), extra_fields=fields)
        return mcmc

    stats = to_arviz(run("block_states.1.diverging", "block_states.1.num_steps"))["sample_stats"]
    assert (stats["diverging"].values.all(), stats["n_steps"].shape) == (True, (1, 10))
    with (
        pytest.warns(ConvergenceWarning, match=r"extra_fields=\['block_states.1.diverging'\]"),
        pytest.warns(DataWarning, match="lack 'top', so there is no log likelihood"),
    ):
        to_arviz(run("~z.top"))
