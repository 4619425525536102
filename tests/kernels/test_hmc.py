import jax
import jax.numpy as jnp
import numpy as np

from hdbayes.kernels import Schedule, run_chains
from hdbayes.kernels.hmc import HMCTuning, hmc_step
from tests.helpers import assert_mean_close

SCALES = np.array([0.02, 1.0, 5.0])


def step(key, state, scales, clock):
    def log_density(x):  # Of the logs of exponential variates, stretched.
        return jnp.sum(x / scales - jnp.exp(x / scales))

    position, tuning, info = hmc_step(key, state[0], log_density, state[1], clock)
    return (position, tuning), (jnp.exp(position / scales), info.acceptance_rate, tuning.log_step)


def test_it_learns_the_scales_and_samples_a_skewed_target(x64):
    starts = [(np.zeros(3), HMCTuning.start(3))] * 2
    chains = run_chains(step, jax.random.key(0), starts, SCALES, Schedule(500, 5000))
    draws, acceptance, log_step = chains.draws
    assert_mean_close(draws, 1.0)
    assert_mean_close(1.0 * (draws < 0.1), 1 - np.exp(-0.1))
    assert 0.55 < acceptance.mean() < 0.9
    assert not np.ptp(log_step, axis=1).any()
    assert np.all(np.abs(np.log(chains.states[0][1].mass * SCALES**2)) < 1.5)
