import arviz as az
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
import pytest
from numpyro.infer import MCMC, NUTS, SVI, Gibbs, Trace_ELBO
from numpyro.infer.autoguide import AutoDiagonalNormal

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
    result = to_arviz(mcmc, Y, predictive_draws=True, prior_draws=500)
    replicated, prior = result["posterior_predictive"]["y"], result["prior_predictive"]["y"]
    assert (replicated.shape, prior.shape) == ((2, 400, 12), (1, 500, 12))
    assert list(result["prior"].data_vars) == ["mean"]
    precision = 1 + 12 + 0.2
    assert_mean_close((replicated.values - Y.sum() / precision) ** 2, 1 + 1 / precision)
    assert_mean_close(prior.values**2, 2.0)
    (az.plot_ppc if az.__version__.startswith("0.") else az.plot_ppc_dist)(result)


@pytest.mark.extended
def test_loo_pit_works_however_few_replicates_are_asked_for(mcmc):
    result = to_arviz(mcmc, Y, predictive_draws=100)
    pit = az.loo_pit(result, y="y") if az.__version__.startswith("0.") else az.loo_pit(result)["y"]
    precision = 1 + 11 + 0.2
    expected = dist.Normal((Y.sum() - Y) / precision, np.sqrt(1 + 1 / precision)).cdf(Y)
    np.testing.assert_allclose(pit, expected, atol=0.09)


def test_a_likelihood_that_is_written_as_a_factor(mcmc):
    def written(y):
        mean = numpyro.sample("mean", dist.Normal(0.0, 1.0))
        selection_factor("screen", -0.01 * mean**2, 10)
        with numpyro.plate("sample", len(y)):
            numpyro.factor("y", dist.Normal(mean, 1.0).log_prob(y))

    found = to_arviz(mcmc, Y, model=written)["log_likelihood"]
    assert (list(found.data_vars), found["y"].dims) == (["y"], ("chain", "draw", "case"))
    np.testing.assert_allclose(found["y"], to_arviz(mcmc, Y)["log_likelihood"]["y"], rtol=1e-5)


def test_a_penalty_beside_observations_is_no_likelihood(mcmc):
    def penalised(y):
        numpyro.factor("penalty", -1.0)
        model(y)

    assert list(to_arviz(mcmc, Y, model=penalised)["log_likelihood"].data_vars) == ["y"]


@pytest.mark.parametrize(("grouped", "shape"), [(True, (2, 400)), (False, (1, 800))])
def test_a_dict_of_draws(mcmc, grouped, shape):
    draws = mcmc.get_samples(grouped)
    assert to_arviz(draws)["posterior"]["mean"].dims == ("chain", "draw")
    assert to_arviz(draws)["posterior"]["mean"].shape == shape
    assert to_arviz(draws, Y, model=model)["log_likelihood"]["y"].shape == (*shape, 12)
    with pytest.raises(InputError, match="model="):
        to_arviz(draws, Y)


@pytest.mark.extended
def test_the_result_of_svi():
    def doubled(y):
        mean = numpyro.sample("mean", dist.Normal(0.0, 1.0))
        numpyro.deterministic("twice", 2 * mean)
        sd = numpyro.param("sd", 3.0, constraint=dist.constraints.positive)
        numpyro.sample("y", dist.Normal(mean, sd), obs=y)

    guide = AutoDiagonalNormal(doubled)
    svi = SVI(doubled, guide, optax.adam(0.02), Trace_ELBO())
    fit = svi.run(jax.random.key(0), 1000, Y, progress_bar=False)
    result = to_arviz(fit, Y, guide=guide, predictive_draws=True)
    means = result["posterior"]["mean"].values
    assert sorted(result["posterior"].data_vars) == ["mean", "twice"]
    assert_mean_close(means, float(guide.median(fit.params)["mean"]))
    expected = dist.Normal(means[..., None], fit.params["sd"]).log_prob(Y)
    np.testing.assert_allclose(result["log_likelihood"]["y"], expected, rtol=1e-4)
    with pytest.raises(InputError, match="guide="):
        to_arviz(fit, Y)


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
