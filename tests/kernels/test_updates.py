"""One table of updates goes through the invariance test and the known-posterior test."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

from hdbayes.kernels import (
    Schedule,
    SliceState,
    check_invariance,
    draw_index,
    draw_mean,
    draw_variance,
    gauss_hermite,
    gauss_legendre,
    run_chains,
    slice_step,
    slice_sweep,
    trapezoid,
)
from tests.helpers import assert_mean_close

# Two means with standard normal priors, each seen once through unit noise: N(y / 2, 1 / 2).
OBSERVED = np.array([2.0, -1.0], np.float32)
GRID = np.linspace(-7, 7, 1401, dtype=np.float32)


def log_posterior(mean, y):
    return norm.logpdf(mean) + norm.logpdf(y, mean)


def vectorised_slice(key, mean, y, width=1.0, max_steps=32):
    start = SliceState(mean, log_posterior(mean, y))
    options = {"width": width, "max_steps": max_steps}
    return slice_step(key, start, lambda x: log_posterior(x, y), **options)[0].position


def slice_at_its_step_limit(key, mean, y):
    return vectorised_slice(key, mean, y, width=0.4, max_steps=3)


def slice_in_turn(key, mean, y):
    def joint(x):
        return log_posterior(x, y).sum()

    return slice_sweep(key, SliceState(mean, joint(mean)), joint, width=5.0)[0].position


def conjugate(key, mean, y):
    return draw_mean(key, y, 1.0, 1.0, prior_mean=0.0, prior_variance=1.0)


def on_a_grid(key, mean, y):
    return jnp.asarray(GRID)[draw_index(key, log_posterior(GRID[None, :], y[:, None]))]


def too_wide(key, mean, y):
    return y / 2 + 1.2 * (conjugate(key, mean, y) - y / 2)


def blind_to_the_data(key, mean, y):
    return jax.random.normal(key, (2,))


def never_moves(key, mean, y):
    return mean


RIGHT = [vectorised_slice, slice_at_its_step_limit, slice_in_turn, conjugate, on_a_grid]
WRONG = [too_wide, blind_to_the_data, never_moves]


@pytest.mark.parametrize("update", RIGHT + WRONG)
def test_invariance(update):
    outcome = check_invariance(
        jax.random.key(0),
        lambda key: jax.random.normal(key, (2,)),
        lambda key, mean: mean + jax.random.normal(key, (2,)),
        update,
        statistics=lambda mean, y: norm.logpdf(y, mean).sum(),
        num_replicates=4000,
    )
    assert outcome.passed == (update in RIGHT), outcome


@pytest.mark.parametrize("update", RIGHT + WRONG)
def test_known_posterior(update):
    def step(key, mean, y, clock):
        return (update(key, mean, y),) * 2

    def check():
        assert_mean_close(draws, OBSERVED / 2)
        assert_mean_close((draws - OBSERVED / 2) ** 2, 0.5)

    starts = [np.zeros(2, np.float32)] * 2
    draws = run_chains(step, jax.random.key(0), starts, OBSERVED, Schedule(50, 3000)).draws
    if update in RIGHT:
        check()
    else:
        with pytest.raises(AssertionError):
            check()


def test_the_variance_draw():
    def draw(key, sum_of_squares=0.0, count=0.0):
        return draw_variance(key, sum_of_squares, count, prior_df=6.0, prior_scale=2.0)

    outcome = check_invariance(
        jax.random.key(0),
        draw,
        lambda key, variance: variance * jnp.sum(jax.random.normal(key, (5,)) ** 2),
        lambda key, variance, squares: draw(key, squares, 5.0),
        statistics=lambda variance, squares: squares / variance,
    )
    assert outcome.passed
    assert_mean_close(draw(jax.random.key(1), jnp.full((1, 9000), 15.0), 5.0), (12 + 15) / (11 - 2))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_slice_keeps_its_precision_under_strict_promotion(dtype, x64):
    start = SliceState(jnp.zeros(3, dtype), jnp.zeros(3, dtype))
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        state, _ = slice_step(jax.random.key(0), start, lambda x: -(x**2), width=1.0)
    assert state.position.dtype == dtype


def test_slice_reports_a_density_that_it_cannot_sample():
    start = SliceState(jnp.ones(()), jnp.zeros(()))
    state, info = slice_step(jax.random.key(0), start, lambda x: x * jnp.nan, width=1.0)
    assert info.hit_limit
    assert state.position == 1


def test_quadrature_rules():
    nodes, weights = gauss_legendre(4, -1.0, 2.0)
    assert weights @ nodes**7 == pytest.approx((2**8 - 1) / 8)
    nodes, weights = gauss_hermite(20)
    assert weights @ np.exp(nodes) == pytest.approx(np.exp(0.5))
    nodes, weights = trapezoid(41, -10.0, 10.0)
    assert weights @ np.exp(-(nodes**2) / 2) == pytest.approx(np.sqrt(2 * np.pi), rel=1e-12)
