import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from hdbayes.kernels import Clock, check_invariance
from hdbayes.models.gaussian import gibbs
from hdbayes.models.gaussian.draws import Features
from hdbayes.models.gaussian.posterior import Correction, Prior, summarise
from hdbayes.selection import f_drop

Y = np.array([0, 0, 0, 1, 1, 2])
N_FEATURES = 2


def invariance(signal_df, mistake=lambda problem: problem):
    """The selection factor tilts the prior of the log ratio, from which a fine grid draws."""
    prior = Prior(signal_df, 6.0, log_noise_scale_sd=0.7, level_sd=1.5)
    correction = Correction(
        f_drop([3, 2, 1], 20.0, signal_df=signal_df, noise_df=6), np.array(10.0)
    )
    grid = np.linspace(-24, 16, 4001)
    tilted = prior.log_ratio_density(grid) + 10 * correction.log_drop.with_numpy(grid)
    cumulative = np.cumsum(special.softmax(tilted))

    def draw_prior(key):
        uniform_key, normal_key, square_key = jax.random.split(key, 3)
        log_ratio = jnp.interp(jax.random.uniform(uniform_key), cumulative, grid + 0.005)
        normal = jax.random.normal(normal_key, (5, N_FEATURES))
        squares = jax.random.normal(square_key, (9, N_FEATURES)) ** 2
        log_noise_scale, level = 0.7 * normal[0, 0], 1.5 * normal[1]
        divisor = jnp.ones(N_FEATURES) if prior.shared_signal else squares[6:].mean(axis=0)
        signal = jnp.exp(log_ratio + log_noise_scale) / divisor
        noise = jnp.exp(log_noise_scale) / squares[:6].mean(axis=0)
        features = Features(level, level + jnp.sqrt(signal) * normal[2:], signal, noise)
        return log_ratio, log_noise_scale, features

    def draw_data(key, parameters):
        _, class_mean, _, noise = parameters[2]
        return class_mean[Y] + jnp.sqrt(noise) * jax.random.normal(key, (len(Y), N_FEATURES))

    def update(key, parameters, x):
        problem = mistake(gibbs.GaussianProblem(summarise(x, Y, 3, jnp), prior, correction))
        state = gibbs.GibbsState(*parameters, jnp.full(3, 2.0))
        return tuple(gibbs.step(key, state, problem, Clock(0, 0))[0])[:3]

    def statistics(parameters, x):
        log_ratio, log_noise_scale, (level, class_mean, signal, noise) = parameters
        return {
            "misfit": ((x - class_mean[Y]) ** 2 / noise).sum(),
            "scatter": ((class_mean - level) ** 2 / signal).sum(),
            "multiplier": (jnp.log(signal) - log_ratio - log_noise_scale).sum().round(6),
            "noise": (jnp.log(noise) - log_noise_scale).sum(),
        }

    with jax.enable_x64(True):
        return check_invariance(
            jax.random.key(0), draw_prior, draw_data, update, statistics=statistics
        )


@pytest.mark.parametrize("signal_df", [3.0, pytest.param(np.inf, marks=pytest.mark.slow)])
@pytest.mark.extended
def test_a_sweep_leaves_the_posterior_invariant(signal_df):
    result = invariance(signal_df)
    assert result.passed, result


@pytest.mark.slow
@pytest.mark.parametrize(
    "mistake",
    [
        lambda problem: problem._replace(correction=None),
        lambda problem: problem._replace(prior=Prior(4.0, 6.0, 0.7, 1.5)),
    ],
    ids=["no factor", "wrong signal_df"],
)
def test_a_wrong_sweep_does_not(mistake):
    assert not invariance(3.0, mistake).passed
