import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS, Gibbs

from hdbayes import InputError
from hdbayes.kernels import Slice
from tests.helpers import assert_mean_close

COUNTS = np.array([3, 5, 4])


def model(counts):
    rate = numpyro.sample("rate", dist.Gamma(2.0, 1.0))
    numpyro.sample("counts", dist.Poisson(rate), obs=counts)
    shares = numpyro.sample("shares", dist.Dirichlet(jnp.array([1.0, 2.0, 5.0])))
    numpyro.sample("below", dist.Uniform(0.0, rate))
    numpyro.deterministic("first", shares[0])


def sample(kernel, **options):
    mcmc = MCMC(kernel, num_warmup=200, num_samples=1500, progress_bar=False, **options)
    mcmc.run(jax.random.key(0), COUNTS)
    return mcmc


@pytest.mark.filterwarnings("ignore:There are not enough devices")
@pytest.mark.parametrize(
    "chain_method",
    ["vectorized", "sequential"]
    + [pytest.param(method, marks=pytest.mark.slow) for method in ("parallel", jax.vmap)],
)
@pytest.mark.extended
def test_constrained_sites_have_their_known_posterior(chain_method):
    draws = sample(Slice(model), num_chains=2, chain_method=chain_method).get_samples(True)
    assert_mean_close(draws["rate"], 14 / 4)
    assert_mean_close((draws["rate"] - 14 / 4) ** 2, 14 / 16)
    assert_mean_close(draws["shares"], np.array([1, 2, 5]) / 8)
    assert_mean_close(draws["below"], 14 / 8)
    np.testing.assert_array_equal(draws["first"], draws["shares"][..., 0])


@pytest.mark.extended
def test_as_a_block_beside_nuts():
    def hierarchy(counts):
        top = numpyro.sample("top", dist.Normal(1.0, 1.0))
        numpyro.sample("scale", dist.LogNormal(top, 1.0))

    kernel = Gibbs([(Slice(hierarchy), ["scale"]), (NUTS(hierarchy), None)])
    draws = sample(kernel).get_samples(True)
    assert_mean_close(draws["top"] * np.log(draws["scale"]), 2.0)
    assert_mean_close((np.log(draws["scale"]) - 1) ** 2, 2.0)


def test_warm_up_tunes_each_width():
    def scales(counts):
        numpyro.sample("x", dist.Normal(0.0, jnp.array([0.01, 100.0])))

    inner = sample(Slice(scales)).last_state.inner
    assert np.all(np.abs(np.log(inner.width / np.array([0.04, 400.0]))) < 1)


def test_a_discrete_site_is_named():
    def coin(counts):
        numpyro.sample("flip", dist.Bernoulli(0.5))

    with pytest.raises(InputError, match="'flip' is discrete"):
        sample(Slice(coin))
