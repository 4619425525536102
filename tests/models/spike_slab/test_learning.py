import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from scipy import optimize, special

from hdbayes.experiments.spike_slab import enumerate_models
from hdbayes.models.spike_slab import SpikeSlabRegressor, simulate_signal, spike_slab_program
from hdbayes.models.spike_slab.learning import UNIFORM, SlabHyperprior
from hdbayes.models.spike_slab.problem import Hyperparameters
from tests.models.spike_slab.cases import AS_MEASURED, Case


def constrain(free):
    return Hyperparameters(*np.exp(free[:2]), special.expit(free[2]))


def test_learning_finds_the_optimum_of_the_exact_evidence(x64):
    X, y, truth = simulate_signal(40, n_groups=6, group_size=2, n_active=2, noise_sd=0.4)
    prior = SlabHyperprior.around(np.mean(y**2), X, 40, 6)

    def loss(free):
        exact = enumerate_models(X, y, truth["groups"], constrain(free))
        return -exact.log_evidence - float(prior.log_density(free, UNIFORM))

    best = constrain(optimize.minimize(loss, np.zeros(3)).x)
    model = SpikeSlabRegressor(truth["groups"], **AS_MEASURED).fit(X, y)
    found = model.noise_variance_, model.slab_variance_, model.prior_inclusion_[0]
    assert_allclose(found, best, rtol=0.03)


def test_the_hyperprior_is_that_of_the_program(x64):
    case = Case("tall")
    prior = SlabHyperprior.around(np.mean(case.y**2), case.X, 30, 6)
    values = dict.fromkeys(Hyperparameters._fields, 0.5)
    values |= {"included": np.ones(6, int), "slab": np.ones(12)}
    model = handlers.substitute(spike_slab_program, values)
    trace = handlers.trace(model).get_trace(case.X, case.groups, case.y)

    def gap(free):
        hyper = constrain(free)
        program = sum(trace[name]["fn"].log_prob(v) for name, v in hyper._asdict().items())
        jacobian = np.log(np.prod(hyper) * (1 - hyper.inclusion))
        return program + jacobian - jnp.logaddexp(*(prior.log_density(free, c) for c in (0, 1)))

    assert_allclose(gap(np.array([0.3, -1.0, -4.0])), gap(np.array([2.0, 1.0, 0.5])), atol=1e-6)


@pytest.mark.parametrize("name", Hyperparameters._fields)
def test_a_given_hyperparameter_stays_while_the_others_move(name):
    case = Case("wide")
    model = case.fit(**dict.fromkeys(Hyperparameters._fields) | {name: 0.37})
    found = model.noise_variance_, model.slab_variance_, model.prior_inclusion_[0]
    assert [value == 0.37 for value in found] == [name == n for n in Hyperparameters._fields]


def test_pure_noise_seldom_yields_a_group():
    found = 0
    for seed in range(20):
        X, y, truth = simulate_signal(30, n_groups=8, n_active=0, random_state=seed)
        found += SpikeSlabRegressor(truth["groups"]).fit(X, y).inclusion_.max() > 0.5
    assert found <= 2


def test_scepticism_does_not_shrink_a_dense_signal():
    X, y, truth = simulate_signal(100, n_groups=8, n_active=8)
    model = SpikeSlabRegressor(truth["groups"]).fit(X, y)
    assert model.prior_inclusion_[0] > 0.8
    assert model.inclusion_.min() > 0.9


@pytest.mark.slow
def test_learning_is_stable_when_features_far_outnumber_samples():
    X, y, truth = simulate_signal(96, n_groups=4096)
    model = SpikeSlabRegressor(truth["groups"]).fit(X, y)
    assert model.converged_
    assert model.inclusion_.sum() < 10


def test_a_noiseless_response_is_learned():
    X, _, truth = simulate_signal(5000, n_groups=4, n_active=1)
    model = SpikeSlabRegressor(truth["groups"]).fit(X, X @ truth["coef"])
    assert_allclose(model.coef_, truth["coef"], atol=1e-5)
