import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from numpyro.infer import MCMC, NUTS, Gibbs
from numpyro.infer.util import log_density
from scipy import special, stats

from hdbayes import ConvergenceWarning, InputError
from hdbayes.experiments.spike_slab import enumerate_models
from hdbayes.kernels import check_invariance
from hdbayes.models.spike_slab import SpikeSlabGibbs, spike_slab_prior, spike_slab_program
from hdbayes.models.spike_slab.gibbs import UnitProblem, collapsed_sweep, size_blocks
from hdbayes.models.spike_slab.problem import Hyperparameters
from tests.helpers import assert_mean_close
from tests.models.spike_slab.cases import Case

pytestmark = pytest.mark.extended


def sample(kernel, *args, num_samples=3000, num_chains=1, **kwargs):
    mcmc = MCMC(
        kernel,
        num_warmup=200,
        num_samples=num_samples,
        num_chains=num_chains,
        chain_method="vectorized" if num_chains > 1 else "sequential",
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), *args, **kwargs)
    return jax.tree.map(np.asarray, mcmc.get_samples(group_by_chain=True))


def test_the_engine_agrees_with_enumeration(case):
    model, exact = case.fit(engine="gibbs", num_samples=2000), case.known["exact"]
    draws = model.to_arviz()["posterior"]
    assert_mean_close(draws["included"].values, exact["inclusion"], expected_error=1e-6)
    assert_mean_close(draws["coef"].values, exact["mean"])
    assert_mean_close((draws["coef"].values - exact["mean"]) ** 2, exact["var"])
    assert_allclose(model.inclusion_, exact["inclusion"], atol=0.04)
    _, std = model.predict(case.X_new, return_std=True)
    assert_allclose(std**2 - model.noise_variance_, exact["latent_var"], rtol=0.12)


def test_jumping_between_changes_is_a_plain_scan(x64):
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(7), [3, 4, 4, 3, 4, 3, 4])
    X, y, prior = 0.4 * rng.normal(size=(9, 25)), 2 * rng.normal(size=9), rng.normal(size=7)

    def evidence(included):
        return stats.multivariate_normal.logpdf(y, cov=np.eye(9) + (X * included[groups]) @ X.T)

    sweep, blocks = jax.jit(collapsed_sweep), size_blocks(groups)
    for seed in range(10):
        key, included = jax.random.key(seed), rng.random(7) < 0.5
        found, *_ = sweep(key, included.copy(), UnitProblem(X, y, groups, prior), blocks)
        found = np.array(found)
        thresholds = np.array(jax.random.logistic(jax.random.split(key)[1], (8,)))
        for group, this in enumerate(np.eye(7, dtype=bool)):
            log_odds = prior[group] + evidence(included | this) - evidence(included & ~this)
            included[group] = log_odds > thresholds[group]
        assert_array_equal(found, included)


def test_a_sweep_leaves_the_posterior_invariant(x64):
    groups, prior = np.array([0, 1, 2, 1, 2]), np.array([0.3, 0.5, 0.6])
    X = np.random.default_rng(0).normal(size=(3, 5))

    def draw_prior(key):
        first, second = jax.random.split(key)
        return jax.random.bernoulli(first, prior), jax.random.normal(second, (5,))

    def signal(state):
        return X @ (state[0][groups] * state[1])

    def update(key, state, y):
        unit = UnitProblem(X, y, groups, jnp.asarray(special.logit(prior)))
        return collapsed_sweep(key, state[0], unit, size_blocks(groups))[::2]

    assert check_invariance(
        jax.random.key(0),
        draw_prior,
        lambda key, state: signal(state) + jax.random.normal(key, (3,)),
        update,
        statistics=lambda state, y: jnp.sum((y - signal(state)) ** 2),
        num_replicates=4000,
        num_steps=2,
    ).passed


def test_the_program_has_the_density_that_enumeration_sums(x64):
    case, included = Case("tall"), np.array([1, 0, 0, 1, 1, 0])
    slab = np.random.default_rng(0).normal(size=12)
    values, active = {"included": included, "slab": slab}, included[case.groups] == 1
    arguments = (case.X, case.groups, case.y), case.hyper._asdict()
    expected = (
        stats.bernoulli.logpmf(included, 0.4).sum()
        + stats.norm.logpdf(slab, scale=np.where(active, 0.5**0.5, 1)).sum()
        + stats.norm.logpdf(case.y, case.X @ (slab * active), 2).sum()
    )
    assert_allclose(log_density(spike_slab_program, *arguments, values)[0], expected)


@pytest.mark.slow
def test_the_kernel_agrees_with_enumeration_in_float32_and_vectorised():
    case = Case("wide")
    draws = sample(
        SpikeSlabGibbs(), case.X, case.groups, case.y, num_chains=2, **case.hyper._asdict()
    )
    assert draws["coef"].dtype == np.float32
    assert_mean_close(draws["included"], case.known["exact"]["inclusion"], expected_error=1e-6)
    assert_mean_close(draws["coef"], case.known["exact"]["mean"])


def test_the_kernel_is_a_block_beside_nuts(x64):
    rng, groups = np.random.default_rng(1), np.array([0, 0, 1, 1, 2, 2])
    X, noise_sd = rng.normal(size=(12, 6)), np.linspace(0.5, 1.5, 12)
    y = 1 + 0.7 * X[:, 0] + noise_sd * rng.normal(size=12)

    def model():
        offset = numpyro.sample("offset", dist.Normal(0, 1))
        coef = spike_slab_prior(groups, slab_variance=jnp.exp(offset), inclusion=0.4)
        numpyro.sample("height", dist.Normal(offset + X @ coef, noise_sd).to_event(1), obs=y)

    block = SpikeSlabGibbs(model, response="height")
    draws = sample(Gibbs([(block, ["included", "slab"]), (NUTS(model), None)]))

    grid, scaled = np.linspace(-3, 4, 71), X / noise_sd[:, None]
    exact = [
        enumerate_models(scaled, (y - b) / noise_sd, groups, Hyperparameters(1, np.exp(b), 0.4))
        for b in grid
    ]
    weights = special.softmax([each.log_evidence for each in exact] - grid**2 / 2)
    assert_mean_close(draws["offset"], weights @ grid)
    assert_mean_close(draws["included"], weights @ [each.inclusion for each in exact])
    assert_mean_close(draws["coef"], weights @ [each.mean for each in exact])


@pytest.mark.parametrize(
    ("law", "name", "message"),
    [
        (lambda coef: dist.Normal(coef**2, 1), "y", "linear in the coefficients"),
        (lambda coef: dist.Laplace(coef, 1), "y", "observed normal site"),
        (lambda coef: dist.Normal(coef, 1), "height", "named 'y'"),
    ],
)
def test_the_kernel_refuses_a_model_that_it_would_sample_wrongly(law, name, message):
    def model():
        coef = spike_slab_prior([0, 1], slab_variance=1.0, inclusion=0.5)
        numpyro.sample(name, law(coef), obs=np.ones(2))

    with pytest.raises(InputError, match=message):
        sample(SpikeSlabGibbs(model))


def test_the_kernel_names_the_sites_that_it_leaves_to_others():
    with pytest.raises(InputError, match="does not sample 'noise_variance'"):
        sample(SpikeSlabGibbs(), np.eye(2), [0, 1], np.ones(2), slab_variance=1.0, inclusion=0.5)
    with pytest.raises(InputError, match="calls spike_slab_prior"):
        sample(SpikeSlabGibbs(lambda: numpyro.sample("x", dist.Normal())))


def test_short_chains_are_reported():
    with pytest.warns(ConvergenceWarning, match="included"):
        assert not Case("wide").fit(engine="gibbs", num_samples=10).converged_
