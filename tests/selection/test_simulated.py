import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from hdbayes import ConvergenceWarning, InputError
from hdbayes.selection import f_drop, simulated_drop

Y = np.array([0] * 4 + [1] * 8)
SCREEN = {"n_kept": 20, "n_dropped": 500}


def feature(key, log_ratio):
    noise = jax.random.normal(key, (len(Y) + 2,))
    return noise[2:] + jnp.exp(log_ratio / 2) * noise[:2][Y]


def f_score(key, log_ratio):
    x = feature(key, log_ratio)
    within = 4 * x[:4].var() + 8 * x[4:].var()
    return (12 * x.var() - within) / (within / 10)


def z_score(key, log_variance):
    return jnp.abs(jax.random.normal(key)) * jnp.sqrt(1 + jnp.exp(log_variance))


@pytest.fixture(scope="module")
def simulated():
    return simulated_drop(f_score, 8.0, (-6, 3), n_simulations=100_000, n_knots=16, **SCREEN)


def test_it_agrees_with_f_drop_within_its_own_error(simulated):
    exact = f_drop([4, 8], 8.0, signal_df=np.inf, noise_df=np.inf)
    at = np.linspace(-6, 3, 50)
    both = jax.jit(jax.vmap(jax.value_and_grad(lambda v, curve: curve(v)), in_axes=(0, None)))
    (values, slopes), (exact_values, exact_slopes) = both(at, simulated), both(at, exact)
    assert np.all(np.abs(values - exact_values) < 4 * simulated.error(at))
    assert np.all(simulated.error(at) < 0.01)
    np.testing.assert_allclose(slopes, exact_slopes, rtol=0.05, atol=0.001)


@pytest.mark.slow
def test_the_reported_error_is_the_spread_over_seeds():
    sizes = {"n_simulations": 3000, "n_knots": 5, "n_kept": 5, "n_dropped": 50}
    runs = [simulated_drop(z_score, 2.0, (-2, 2), random_state=s, **sizes) for s in range(6)]
    truth = np.log(1 - 2 * stats.norm.sf(2 / np.sqrt(2)))
    scores = [(run.curve.with_numpy(0.0) - truth) / run.error(0.0) for run in runs]
    assert 0.001 < stats.chi2.cdf(np.sum(np.square(scores)), len(runs)) < 0.999


def test_a_rank_score_gives_the_exact_law_without_signal_and_the_truth_with_it():
    def wilcoxon(key, log_ratio):
        x = feature(key, log_ratio)
        return jnp.abs((x[:4, None] > x[4:]).sum() - 16)

    log_drop = simulated_drop(wilcoxon, 12, (-12, 2), n_simulations=60_000, n_knots=15, **SCREEN)
    # Of the 495 equally likely rankings, 1 + 1 + 2 + 3 on each side lie beyond the threshold.
    assert abs(log_drop(-12.0) - np.log(1 - 14 / 495)) < 4 * log_drop.error(-12.0)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40_000, 12)) + np.exp(0.25) * rng.normal(size=(40_000, 2))[:, Y]
    score = np.abs(stats.rankdata(x, axis=1)[:, :4].sum(axis=1) - 26)
    assert abs(log_drop(0.5) - np.log(np.mean(score <= 12))) < 6 * log_drop.error(0.5)


def test_it_warns_when_the_error_matters():
    with pytest.warns(ConvergenceWarning, match="1,000,000 features dropped.*Raise n_simulations"):
        log_drop = simulated_drop(
            z_score, 5.0, (-6, 4), n_kept=50, n_dropped=10**6, n_simulations=20_000
        )
    assert log_drop.factor_error == pytest.approx(np.sqrt(50 * 10**6 / 20_000), rel=0.1)


@pytest.mark.parametrize(
    ("score", "bounds", "cause"),
    [
        (z_score, (2, 1), "upper bound"),
        (z_score, (1, 2, 3), "a pair"),
        (lambda key, value: jnp.log(value), (-1, 1), "NaN at the value -1"),
        (lambda key, value: jnp.ones(3), (-1, 1), "one feature's score"),
    ],
)
def test_bad_input(score, bounds, cause):
    with pytest.raises(InputError, match=cause):
        simulated_drop(score, 1.0, bounds, **SCREEN)
