import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer import MCMC, NUTS, Gibbs
from numpyro.infer.util import log_density as program_density
from scipy import special

from hdbayes import InputError
from hdbayes.kernels import Clock, Schedule, check_invariance, gauss_legendre
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.binary import MixtureGibbs, gibbs, mixture_drop, mixture_program
from hdbayes.models.binary.collapsed import (
    MixtureProblem,
    MixtureState,
    log_prior_and_factor,
    tally,
    theta_log_weights,
)
from hdbayes.models.binary.collapsed import log_density_given_theta as given_theta
from hdbayes.models.binary.gibbs import step
from hdbayes.models.binary.mixture_factor import no_drop
from hdbayes.models.binary.sampling import padded_problem, sample_mixture
from tests.helpers import assert_mean_close
from tests.models.binary import plain

pytestmark = pytest.mark.extended

Y = np.array([0, 0, 0, 1, 1, 1])
X = np.array([[0, 1, 0], [0, 1, 0], [0, np.nan, 1], [1, 0, 1], [1, 0, 1], [1, 1, np.nan]])
BYTES = np.nan_to_num(X, nan=-1)
THRESHOLD, N_DROPPED = 0.6, 40


def log_density(state, problem):
    counts = tally(state.labels, problem)
    likelihood = jax.nn.logsumexp(theta_log_weights(state, counts, problem), axis=1).sum()
    return likelihood + log_prior_and_factor(state, counts, problem)


@pytest.fixture(scope="module")
def exact():
    return plain.posterior(X, Y, THRESHOLD, N_DROPPED)


def assert_follows(exact, labels, alpha):
    """Compare which pairs share a component, and how often alpha is small."""
    labellings, posterior = exact
    first, second = np.array(list(itertools.combinations(range(len(Y)), 2))).T
    together = posterior.sum(axis=1) @ (labellings[:, first] == labellings[:, second])
    assert_mean_close(labels[..., first] == labels[..., second], together)
    assert_mean_close(
        1 / (1 + alpha / 20), posterior.sum(0) @ (1 / (1 + np.exp(plain.LOG_ALPHA) / 20))
    )


def test_chains_follow_the_exact_posterior(exact):
    log_drop = mixture_drop([3, 3], THRESHOLD)
    draws = sample_mixture(BYTES, Y, log_drop, N_DROPPED, Sampling("gibbs", Schedule(40, 300), 4))[
        0
    ]
    assert_follows(exact, draws["component"], draws["alpha"])
    with pytest.raises(AssertionError):  # The test can tell whether the factor is there.
        assert_follows(plain.posterior(X, Y, THRESHOLD, 0), draws["component"], draws["alpha"])


def test_collapsed_densities_equal_the_program(x64):
    log_drop = mixture_drop([3, 3], THRESHOLD)
    problem = padded_problem(BYTES, Y, log_drop, N_DROPPED)
    nodes, weights = gauss_legendre(5)
    grid = np.array(list(itertools.product(nodes, repeat=5)))
    log_weights = np.log(list(itertools.product(weights, repeat=5))).sum(axis=1)

    @jax.jit
    def gaps(labels, log_alpha):
        def joint(point):
            sites = {"component": labels, "theta": point[:3], "class_theta": point[3]}
            sites |= {"psi": point[4], "alpha": jnp.exp(log_alpha[0])}
            sites |= {"class_alpha": jnp.exp(log_alpha[1])}
            return program_density(mixture_program, (X, Y, log_drop, N_DROPPED), {}, sites)[0]

        each = jax.vmap(joint)(grid) + log_weights + log_alpha.sum()
        state = MixtureState(jnp.pad(labels, (0, 58)), log_alpha)
        theta = jnp.full(64, nodes[0])
        return (
            jax.nn.logsumexp(each) - log_density(state, problem),
            jax.nn.logsumexp(each[:5])
            - given_theta(state, tally(state.labels, problem), theta, problem),
        )

    rng = np.random.default_rng(0)
    found = np.array([gaps(rng.integers(2, size=6), rng.uniform(-1, 15, 2)) for _ in range(8)])
    assert np.ptp(found, axis=0).max() < 1e-7


def draw_prior(key):
    psi, labels, alphas = jax.random.split(key, 3)
    labels = jax.random.bernoulli(labels, jax.random.uniform(psi), (6,)).astype(jnp.int8)
    return MixtureState(labels, jnp.log(5) - jax.random.loggamma(alphas, 0.5, (2,)))


def draw_problem(key, state):
    theta_key, phi_key, bit_key = jax.random.split(key, 3)
    theta, alpha = jax.random.uniform(theta_key, (6,)), jnp.exp(state.log_alpha[np.r_[[0] * 5, 1]])
    phi = jax.random.beta(phi_key, alpha * theta, alpha * (1 - theta), (2, 6))
    return jax.random.bernoulli(bit_key, phi[state.labels]).astype(jnp.int8)


def small_problem(bits):
    return MixtureProblem(
        bits, no_drop()._replace(places=np.zeros((2, 7))), 0.0, gauss_legendre(5), np.ones(2, bool)
    )


ANCHORS = gibbs.Anchors(
    np.array([[0.8] * 3 + [0.3] * 3, [0.1] * 6]),
    np.array([[3.0, 2.0], [5.0, 4.0]]),
    np.ones((2, 2)),
)


def jump_alone(key, state, problem, anchors):
    return gibbs.jump(key, state, problem, anchors)[0]


def whole_step(key, state, problem, anchors):
    return step(key, state, (problem, anchors), Clock(0, 0))[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("update", "replicates"),
    [(jump_alone, 4000), (whole_step, 2000)],
)
def test_invariance(x64, update, replicates):
    anchors = jax.device_put(ANCHORS)

    def in_turn(key, state, bits):
        return update(key, state, small_problem(bits), anchors)

    result = check_invariance(
        jax.random.key(0),
        draw_prior,
        draw_problem,
        # Batching would copy a layer of the table for every replicate.
        jax.custom_batching.sequential_vmap(in_turn),
        statistics=lambda state, bits: {
            "density": log_density(state, small_problem(bits)),
            "size": state.labels.sum(),
        },
        num_replicates=replicates,
    )
    assert result.passed, result
    assert result.moved > 0.5


def test_jumps_rescue_a_chain_from_a_poor_mode():
    """The classes match a weak division of the samples, which traps the chain that starts there."""
    rng = np.random.default_rng(0)
    y, hidden = np.arange(60) % 2, np.arange(60) // 30
    x = np.column_stack([y] * 25 + [hidden] * 35) ^ (rng.random((60, 60)) < 0.03)
    stuck = sample_mixture(x, y, None, 0, Sampling("gibbs", Schedule(15, 40), 4))[0]
    assert stuck["separation"][0].min() == 1
    shared = sample_mixture(x, y, None, 0, Sampling("gibbs", Schedule(100, 40), 4))[0]
    assert (shared["component"] == shared["component"][0, 0]).all()
    assert abs(np.corrcoef(shared["component"][0, 0], hidden)[0, 1]) == pytest.approx(1)


def theta_moments(exact):
    """The first feature's posterior mean of theta and of its square."""
    labellings, posterior = exact
    theta, weights = gauss_legendre(8)
    alpha, moments = np.exp(plain.LOG_ALPHA)[:, None], np.zeros(2)
    for labels, row in zip(labellings, posterior, strict=True):
        density = weights.copy()
        for label, bit in itertools.product([0, 1], repeat=2):
            count = np.sum((labels == label) & (X[:, 0] == bit))
            density = density * special.poch(alpha * (theta if bit else 1 - theta), count)
        moments += row @ (density / density.sum(axis=1, keepdims=True)) @ np.c_[theta, theta**2]
    return moments


@pytest.mark.slow
@pytest.mark.parametrize("blocks", [False, True])
def test_numpyro_kernel_in_float32(exact, blocks):
    kernel = MixtureGibbs()
    if blocks:
        kernel = Gibbs([(NUTS(mixture_program), ["alpha"]), (kernel, None)])
    mcmc = MCMC(
        kernel,
        num_warmup=200,
        num_samples=1000,
        num_chains=1 if blocks else 2,
        chain_method="vectorized",
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), X, Y, mixture_drop([3, 3], THRESHOLD), n_dropped=N_DROPPED)
    draws = jax.tree.map(np.asarray, mcmc.get_samples(group_by_chain=True))
    assert_follows(exact, draws["component"], draws["alpha"])
    assert_mean_close(draws["theta"][..., :1] ** [1, 2], theta_moments(exact))
    assert len(np.unique(draws["theta"])) > 1000


@pytest.mark.parametrize(
    ("data", "message"), [((X[:4], Y), "a row for each y"), ((2 * X, Y), "only 0, 1 and NaN")]
)
def test_kernel_refuses_bad_data(data, message):
    with pytest.raises(InputError, match=message):
        MixtureGibbs().init(jax.random.key(0), 0, None, data, {})
