"""Each hand-written kernel honours the model that it is given, or refuses it by name."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer import MCMC, NUTS
from numpyro.infer.gibbs import conditioned, with_conditioning
from scipy import special, stats

from hdbayes import InputError
from hdbayes.compression import compress
from hdbayes.models.binary import MixtureGibbs, mixture_drop, mixture_program
from hdbayes.models.gaussian import GaussianGibbs, gaussian_program
from hdbayes.models.interactions import CompressedGibbs, classification_program
from hdbayes.models.spike_slab import SpikeSlabGibbs, spike_slab_prior
from hdbayes.selection import f_drop
from tests.helpers import assert_mean_close

Y = np.arange(8) % 2
X = np.random.default_rng(0).normal(size=(8, 3))
BITS = (X > 0).astype(float)
SCREEN = {"log_drop": f_drop([4, 4], 9.0, signal_df=3, noise_df=6), "n_dropped": 500}
KEY = jax.random.key(0)

extended = pytest.mark.extended


def start(kernel, *args, given=None, **kwargs):
    """Start a kernel, alone or as Gibbs would start a block. Only the check is compiled."""
    if given:
        kernel, kwargs = kernel.wrap_model(conditioned), with_conditioning(kwargs, given)
    return jax.eval_shape(lambda key: kernel.init(key, 0, None, args, kwargs), KEY)


def draws(kernel, *args, num_samples=20, options=None, **kwargs):
    mcmc = MCMC(kernel, num_warmup=20, num_samples=num_samples, progress_bar=False, **options or {})
    mcmc.run(KEY, *args, **kwargs)
    return mcmc.get_samples(group_by_chain=True)


class with_prior(numpyro.primitives.Messenger):  # noqa: N801
    def __init__(self, fn, name, law):
        self.name, self.law = name, law
        super().__init__(fn)

    def process_message(self, message):
        if message.get("name") == self.name:
            message["fn"] = self.law()


def with_more_data(x, y):
    sites = handlers.trace(gaussian_program).get_trace(x, y)
    numpyro.sample("pilot", dist.Normal(sites["level"]["value"][0], 10.0), obs=0.0)


EDITED = with_prior(gaussian_program, "log_ratio", partial(dist.Normal, -4.0, 3.9))


@pytest.mark.parametrize(
    ("model", "site"),
    [
        (lambda x, y: gaussian_program(x, y, **SCREEN), "'screen'"),
        pytest.param(EDITED, "'log_ratio'", marks=extended),
        pytest.param(with_more_data, "'pilot'", marks=extended),
        pytest.param(lambda x, y: gaussian_program(x + 1, y), "'x'", marks=extended),
    ],
)
def test_gaussian_gibbs_names_the_site_that_differs(model, site):
    with pytest.raises(InputError, match=f"differ at {site}\\."):
        start(GaussianGibbs(model), X, Y)


def test_gaussian_gibbs_refuses_fixed_hyperparameters_and_bad_codes():
    fixed = handlers.condition(gaussian_program, {"log_ratio": 0.0, "log_noise_scale": 0.0})
    with pytest.raises(InputError, match="holds 'log_noise_scale', 'log_ratio' fixed"):
        start(GaussianGibbs(fixed), X, Y)
    with pytest.raises(InputError, match="class codes from 0 to 1"):
        start(GaussianGibbs(), X, 2 * Y - 1)


def test_another_block_may_own_an_edited_prior():
    state = start(GaussianGibbs(EDITED), X, Y, given={"log_ratio": 0.0, "log_noise_scale": 0.0})
    assert "log_ratio" not in state.z


@extended
@pytest.mark.parametrize("chain_method", ["sequential", "vectorized", jax.vmap])
def test_the_check_runs_under_every_chain_method(chain_method):
    with pytest.raises(InputError, match="'log_ratio'"):
        draws(GaussianGibbs(EDITED), X, Y, options={"num_chains": 2, "chain_method": chain_method})


@extended
def test_traced_data_are_checked_when_they_arrive():
    def first_state(x):
        return GaussianGibbs(EDITED).init(KEY, 0, None, (x, Y), {}).z

    with pytest.raises(Exception, match="differ at 'log_ratio'"):  # noqa: PT012
        jax.block_until_ready(jax.jit(first_state)(X))
        jax.effects_barrier()


def test_traced_data_without_a_cpu_name_the_setting(monkeypatch):
    platforms = jax.config.values | {"jax_platforms": "cuda"}
    monkeypatch.setattr(type(jax.config), "values", platforms)
    with pytest.raises(InputError, match="JAX_PLATFORMS=cuda,cpu"):
        jax.eval_shape(lambda x: GaussianGibbs(EDITED).init(KEY, 0, None, (x, Y), {}).z, X)


@pytest.mark.slow
def test_gaussian_gibbs_honours_bound_and_traced_arguments():
    arguments = SCREEN | {"signal_df": 5.0}
    bound = draws(GaussianGibbs(partial(gaussian_program, **arguments)), X, Y)
    passed = draws(GaussianGibbs(), X, Y, options={"jit_model_args": True}, **arguments)
    np.testing.assert_allclose(bound["log_ratio"], passed["log_ratio"], atol=1e-2)


@pytest.mark.slow
def test_nuts_takes_the_gaussian_program_with_traced_arguments():
    options = {"jit_model_args": True}
    arguments = SCREEN | {"signal_df": 5.0, "level_sd": np.inf}
    found = draws(NUTS(gaussian_program), X, Y, options=options, **arguments)
    assert found["class_mean"].shape == (1, 20, 2, 3)
    assert np.isfinite(found["class_mean"]).all()


@pytest.mark.parametrize(
    ("kernel", "program", "data", "log_drop"),
    [
        (GaussianGibbs, gaussian_program, X, SCREEN["log_drop"]),
        (MixtureGibbs, mixture_program, BITS, mixture_drop([4, 4], 0.5)),
    ],
    ids=["gaussian", "mixture"],
)
def test_bound_arguments_reach_the_step(kernel, program, data, log_drop):
    bound = kernel(partial(program, log_drop=log_drop, n_dropped=12345))
    step = jax.make_jaxpr(lambda state: bound.sample(state, (data, Y), {}))(start(bound, data, Y))
    assert "12345" in str(step)


@extended
def test_mixture_gibbs_refuses_other_densities():
    edited = with_prior(mixture_program, "alpha", partial(dist.LogNormal, 1.0))
    with pytest.raises(InputError, match="differ at 'alpha'"):
        start(MixtureGibbs(edited), BITS, Y)
    assert "alpha" not in start(MixtureGibbs(edited), BITS, Y, given={"alpha": 1.0}).z
    with pytest.raises(InputError, match="'psi', which the model lacks or holds fixed"):
        start(MixtureGibbs(handlers.condition(mixture_program, {"psi": 0.5})), BITS, Y)


@extended
def test_compressed_gibbs_takes_bound_arguments_and_refuses_a_tempered_program():
    groups, classes = compress(BITS.astype(int)), np.arange(8) % 3
    state = start(CompressedGibbs(partial(classification_program, n_classes=3)), groups, classes)
    assert state.z["sums"].shape == (groups.n_groups, 3)
    with pytest.raises(InputError, match="another density"):
        start(CompressedGibbs(handlers.scale(classification_program, 0.5)), groups, Y)


def two_studies(second):
    coef = spike_slab_prior([0, 1], slab_variance=1.0, inclusion=0.3)
    numpyro.sample("y", dist.Normal(X[:, :2] @ coef, 30.0), obs=X[:, 2])
    numpyro.sample("second", second(coef), obs=np.array([1.2, 0.1]))


@extended
def test_spike_slab_gibbs_honours_a_second_likelihood():
    included = draws(
        SpikeSlabGibbs(two_studies),
        lambda coef: dist.Normal(coef, 0.5),
        num_samples=2000,
        options={"num_chains": 2, "chain_method": "vectorized"},
    )["included"]
    data, patterns = np.r_[X[:, 2], 1.2, 0.1], np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    design, noise = np.r_[X[:, :2], np.eye(2)], np.diag([900] * 8 + [0.25] * 2)
    log_weights = [
        stats.multivariate_normal.logpdf(data, cov=noise + design * on @ design.T)
        + stats.bernoulli.logpmf(on, 0.3).sum()
        for on in patterns
    ]
    assert_mean_close(included, special.softmax(log_weights) @ patterns)


@pytest.mark.parametrize(
    "second",
    [
        lambda coef: dist.Laplace(coef, 1.0),
        pytest.param(lambda coef: dist.Normal(jnp.abs(coef), 1.0), marks=extended),
        pytest.param(lambda coef: dist.Normal(0.0, jnp.exp(coef / 9)), marks=extended),
    ],
)
def test_spike_slab_gibbs_refuses_what_is_not_linear_and_normal(second):
    options = {"num_chains": 2, "chain_method": "vectorized"}
    with pytest.raises(InputError, match="differ at 'second'"):
        draws(SpikeSlabGibbs(two_studies), second, options=options)
