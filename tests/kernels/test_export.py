import arviz as az
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC

from hdbayes import to_arviz
from hdbayes.kernels import Slice
from hdbayes.selection import selection_factor


def model(y):
    mean = numpyro.sample("mean", dist.Normal(0.0, 1.0))
    selection_factor("screen", -0.01 * mean**2, 10)
    with numpyro.plate("case", len(y)):
        numpyro.sample("y", dist.Normal(mean, 1.0), obs=y)


def test_the_factor_is_no_observation():
    y = np.linspace(-1, 2, 12)
    options = {"num_chains": 2, "chain_method": "vectorized", "progress_bar": False}
    mcmc = MCMC(Slice(model), num_warmup=50, num_samples=400, **options)
    mcmc.run(jax.random.key(0), y, extra_fields=["inner.info.num_evals"])
    result = to_arviz(mcmc, y, coords={"case": list("abcdefghijkl")})
    assert (
        list(result["log_likelihood"].data_vars) == list(result["observed_data"].data_vars) == ["y"]
    )
    means = np.asarray(result["posterior"]["mean"])
    expected = dist.Normal(means, 1.0).log_prob(y[1])
    np.testing.assert_allclose(result["log_likelihood"]["y"].sel(case="b"), expected, rtol=1e-5)
    assert result["sample_stats"]["inner.info.num_evals"].shape == (2, 400)
    assert az.loo(result, pointwise=True).pareto_k.shape == (12,)
