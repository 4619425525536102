import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import log_density

from hdbayes import InputError
from hdbayes.kernels import Slice
from hdbayes.selection import f_drop, pearson_drop, screen, selection_factor

TRUTH = -4.0


def test_it_adds_the_product_to_the_log_density():
    assert log_density(selection_factor, ("screen", -2e-10, 5 * 10**9), {}, {})[0] == -1
    assert log_density(selection_factor, ("screen", -jnp.inf, 0), {}, {})[0] == 0


def test_a_plate_is_refused():
    def model():
        with numpyro.plate("genes", 20):
            selection_factor("screen", -0.1, 100)

    with pytest.raises(InputError, match="inside the plate 'genes'"):
        log_density(model, (), {}, {})


def test_a_probability_in_place_of_its_log_is_refused():
    with pytest.raises(InputError, match=r"0\.99\. If that is the probability, take its log"):
        selection_factor("screen", jnp.array(0.99), 100)
    traced = jax.jit(lambda value: log_density(selection_factor, ("screen", value, 9), {}, {})[0])
    assert np.isnan(traced(0.99))


@pytest.mark.parametrize("count", [-5, 0.98, np.nan])
def test_what_is_no_count_is_refused(count):
    with pytest.raises(InputError, match="n_dropped must be a whole number"):
        selection_factor("screen", -0.1, count)
    traced = jax.jit(lambda count: log_density(selection_factor, ("s", -0.1, count), {}, {})[0])
    assert np.isnan(traced(count))


def test_a_vector_needs_a_count_for_each_entry():
    def factor(log_drop, count):
        return log_density(selection_factor, ("screen", log_drop, count), {}, {})[0]

    assert factor(np.array([-1.0, -2.0]), [10, 100]) == -210
    with pytest.raises(InputError, match="once for each entry"):
        jax.jit(factor)(np.array([-1.0, -2.0]), 100)


@pytest.mark.parametrize("priors", [{}, {"signal_df": np.inf}, {"noise_df": 6}])
def test_no_prior_is_assumed(priors):
    with pytest.raises(InputError, match="state both signal_df and noise_df"):
        f_drop([5, 5], 2.0, **priors)
    with pytest.raises(InputError, match="state both signal_df and noise_df"):
        pearson_drop(np.arange(9.0), 0.5, **priors)


def test_the_function_in_place_of_its_value_is_refused():
    with pytest.raises(InputError, match="not the function"):
        selection_factor("screen", f_drop([5, 5], 2.0, signal_df=3, noise_df=6), 100)


@pytest.mark.parametrize("kernel", [pytest.param(NUTS, marks=pytest.mark.slow), Slice])
@pytest.mark.extended
def test_a_users_model_recovers_the_ratio_only_with_the_factor(kernel):
    rng, y = np.random.default_rng(0), np.arange(60) % 2
    X = rng.normal(0, np.exp(TRUTH / 2), (2, 5000))[y] + rng.normal(size=(60, 5000))
    found = screen(X, y, k=15)
    log_drop = f_drop(found.class_sizes, found.threshold, signal_df=np.inf, noise_df=np.inf)

    def model(x_kept, y, n_dropped):
        log_ratio = numpyro.sample("log_ratio", dist.Normal(-4, 4))
        effect = numpyro.sample("effect", dist.Normal(0, jnp.exp(log_ratio / 2)).expand([2, 15]))
        numpyro.sample("x", dist.Normal(effect[y], 1), obs=x_kept)
        selection_factor("screen", log_drop(log_ratio), n_dropped)

    def posterior(n_dropped):
        mcmc = MCMC(kernel(model), num_warmup=300, num_samples=1000, progress_bar=False)
        mcmc.run(jax.random.key(0), X[:, found.kept], y, n_dropped)
        return mcmc.get_samples()["log_ratio"]

    corrected, uncorrected = jax.jit(jax.vmap(posterior))(jnp.array([found.n_dropped, 0]))
    assert abs(corrected.mean() - TRUTH) < 3 * corrected.std() < 0.75
    assert uncorrected.min() > TRUTH + 1
