"""Every shipped program draws its own data, from the prior and from a posterior."""

import itertools

import jax
import numpy as np
import pytest
from numpyro.infer import Predictive
from scipy import stats

from hdbayes import InputError
from hdbayes.compression import compress
from hdbayes.models.binary import bernoulli_program, mixture_program
from hdbayes.models.binary.program import UrnBits, UrnCounts
from hdbayes.models.bwise import bwise_program
from hdbayes.models.gaussian import gaussian_program
from hdbayes.models.interactions import classification_program, regression_program
from hdbayes.models.spike_slab import spike_slab_program
from hdbayes.selection import f_drop
from tests.helpers import assert_mean_close

KEY, X, Y = jax.random.key(0), np.random.default_rng(0).normal(size=(6, 3)), np.arange(6) % 2
GROUPS = compress((X > 0).astype(int))
SCREEN = {"log_drop": f_drop([3, 3], 4.0, signal_df=3, noise_df=6), "n_dropped": 50}

#: The arguments, the options that make every prior proper, and the shapes of the data.
PROGRAMS = {
    gaussian_program: (
        {"x": None, "y": Y, "n_features": 3, **SCREEN},
        {"level_sd": 1.0, "log_noise_scale_sd": 1.0},
        {"x": (6, 3)},
    ),
    bernoulli_program: ({"ones": None, "seen": np.full((2, 3), 5)}, {}, {"x": (2, 3)}),
    mixture_program: ({"X": None, "y": None, "shape": (6, 3)}, {}, {"x": (6, 3), "y": (6,)}),
    spike_slab_program: ({"X": X, "groups": [0, 0, 1]}, {}, {"y": (6,)}),
    classification_program: ({"groups": GROUPS, "n_classes": 3}, {}, {"y": (6,)}),
    regression_program: ({"groups": GROUPS, "centered": False}, {}, {"y": (6,)}),
    bwise_program: (
        {"design": X, "prior_scale": np.eye(3)},
        {"intercept_sd": 1.0, "log_sigma_sd": 1.0},
        {"y": (6,)},
    ),
}
each_program = pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.__name__)


def prior_and_posterior(program):
    arguments, proper, shapes = PROGRAMS[program]
    prior = Predictive(program, num_samples=4)(KEY, **arguments, **proper)
    latent = {name: values for name, values in prior.items() if name not in [*shapes, "screen"]}
    posterior = Predictive(program, latent)(KEY, **arguments)
    return [{name: draws[name] for name in shapes} for draws in (prior, posterior)]


@each_program
def test_the_data_are_sample_sites(program):
    for drawn in jax.eval_shape(lambda: prior_and_posterior(program)):
        assert {name: values.shape[1:] for name, values in drawn.items()} == PROGRAMS[program][2]


@pytest.mark.slow
@each_program
def test_the_drawn_data_vary(program):
    for values in jax.tree.leaves(jax.jit(lambda: prior_and_posterior(program))()):
        assert np.isfinite(values).all()
        assert np.ptp(values, axis=0).any()


@pytest.mark.parametrize(
    ("program", "option"),
    [(gaussian_program, "log_noise_scale_sd"), (bwise_program, "intercept_sd")],
)
def test_a_flat_prior_says_what_to_pass(program, option):
    with pytest.raises(InputError, match=f"Pass a finite {option}"):
        jax.eval_shape(lambda: Predictive(program, num_samples=2)(KEY, **PROGRAMS[program][0]))


@pytest.mark.slow
def test_the_urns_draw_from_their_own_densities(x64):
    @jax.jit
    def evaluate(tables):
        counts = UrnCounts(3.0, np.array([0.2]), np.array([5]))
        bits = UrnBits(1.5, np.array([0.3]), np.array([0, 1, 1]))
        drawn = counts.sample(KEY, (5000,)), bits.sample(KEY, (5000,))
        return *drawn, counts.log_prob(np.arange(6)), bits.log_prob(tables)

    tables = np.array(list(itertools.product([0, 1], repeat=3)))[..., None]
    counts, bits, of_counts, of_bits = map(np.asarray, evaluate(tables))
    np.testing.assert_allclose(of_counts, stats.betabinom.logpmf(range(6), 5, 0.6, 2.4))
    assert_mean_close((counts == np.arange(6))[None], np.exp(of_counts))
    assert_mean_close((bits[:, None] == tables).all(axis=(2, 3))[None], np.exp(of_bits))
