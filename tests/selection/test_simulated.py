import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from hdbayes import ConvergenceWarning, InputError
from hdbayes.core.errors import collect_warnings
from hdbayes.selection import f_drop, screen, simulated_drop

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
@pytest.mark.filterwarnings("ignore:The lower bound")  # True of so small a screen.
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


def mean_of_100(key, variance):
    return jnp.abs(jax.random.normal(key)) * jnp.sqrt(1 + 100 * variance)


@pytest.mark.parametrize(
    ("scale", "bounds", "message"),
    [
        (jnp.asarray, (0, 5), "Between its knots"),
        (jnp.exp, (-1, 3), "kept 0.02 of the features, but within the bounds"),
        pytest.param(jnp.exp, (-4, 0), "lower bound, -4", marks=pytest.mark.extended),
    ],
)
def test_knots_or_bounds_that_miss_the_posterior_are_reported(scale, bounds, message):
    """A log variance of -4.1 keeps 2% of the features."""
    sizes = {"n_kept": 40, "n_dropped": 1960, "n_simulations": 150_000}
    with collect_warnings() as raised:
        simulated_drop(lambda key, x: mean_of_100(key, scale(x)), 3.79, bounds, **sizes)
    assert any(message in str(warning) for warning in raised)


def test_three_hyperparameters():
    def score(key, a, b, c):
        return c + jax.random.normal(key) * jnp.sqrt(jnp.exp(a) + jnp.exp(b))

    bounds = [(-2, 1), (-1, 0.5), (0, 1)]
    log_drop = simulated_drop(score, 2.5, bounds, n_simulations=30_000, **SCREEN)
    a, b, c = np.random.default_rng(0).uniform(*np.transpose(bounds), (50, 3)).T
    expected = stats.norm.logcdf(2.5, c, np.sqrt(np.exp(a) + np.exp(b)))
    found = jax.jit(jax.vmap(lambda *at: log_drop(*at)))(a, b, c)
    assert np.all(np.abs(found - expected) < 4 * log_drop.error(a, b, c))
    assert len(repr(log_drop)) < 120
    with pytest.raises(InputError, match="takes 3 hyperparameters"):
        log_drop(np.zeros(3))


@pytest.mark.slow
def test_counts_with_a_learned_dispersion_have_the_exact_posterior():
    """Counts are negative binomial around 3 exp(+-effect / 2), in two classes of five."""
    rng, y, sign = np.random.default_rng(0), np.arange(10) % 2, np.array([-0.5, 0.5])

    def law(size, mean):
        return stats.nbinom(size, size / (size + mean))

    def score(first, second):
        return abs(first - second) / (first + second + 1) ** 0.5

    def simulate_score(key, log_sd, log_size):
        effect_key, rate_key, count_key = jax.random.split(key, 3)
        mean = 3 * jnp.exp(sign * jnp.exp(log_sd) * jax.random.normal(effect_key))
        size = jnp.exp(log_size)  # A class's total is negative binomial too.
        rates = mean / size * jax.random.gamma(rate_key, 5 * size, (2,))
        return score(*jax.random.poisson(count_key, rates))

    X = law(2.0, 3 * np.exp(np.outer(sign[y], rng.normal(0, 0.6, 200)))).rvs(random_state=rng)
    found = screen(X, y, threshold=3.3, score=lambda x, y: score((1 - y) @ x, y @ x))
    bounds, real = [(-2, 0.5), (-0.5, 2)], {"n_kept": len(found.kept), "n_dropped": found.n_dropped}
    log_drop = simulated_drop(simulate_score, 3.3, bounds, n_simulations=20_000, n_knots=7, **real)

    grid = np.reshape(np.meshgrid(*(np.linspace(*each, 19) for each in bounds)), (2, -1))
    nodes, weights = (
        np.linspace(-4.5, 4.5, 31),
        special.softmax(-(np.linspace(-4.5, 4.5, 31) ** 2) / 2),
    )
    totals, exact, likelihood = np.arange(150), [], []
    fails = score(totals[:, None], totals) <= 3.3
    for sd, size in np.exp(grid).T:
        means = 3 * np.exp(np.outer(sign, sd * nodes))[..., None]
        first, second = stats.nbinom.pmf(totals, 5 * size, size / (size + means))
        exact.append(np.log(weights @ np.sum(first @ fails * second, axis=1)))
        each = stats.nbinom.logpmf(np.arange(X.max() + 1), size, size / (size + means))
        kept = each[y[:, None], :, X[:, found.kept]].sum(axis=0)
        likelihood.append(special.logsumexp(kept, b=weights, axis=1).sum())

    def moments(log_drop):
        posterior = special.softmax(likelihood + found.n_dropped * np.asarray(log_drop))
        mean = grid @ posterior
        return mean, np.sqrt((grid - mean[:, None]) ** 2 @ posterior)

    (mean, sd), (found_mean, found_sd) = moments(exact), moments(log_drop.curve.with_numpy(*grid))
    assert np.all(np.abs(found_mean - mean) < 0.2 * sd)
    np.testing.assert_allclose(found_sd, sd, rtol=0.1)
    assert np.all(np.abs(mean - np.log([0.6, 2])) < 3 * sd)
    assert moments(np.zeros(grid.shape[1]))[0][0] > mean[0] + 3 * sd[0]


@pytest.mark.parametrize(
    ("score", "bounds", "cause"),
    [
        (z_score, (2, 1), "upper bound"),
        (z_score, (1, 2, 3), "a pair"),
        (z_score, [(0, 1)] * 4, "two or three pairs"),
        (lambda key, value: jnp.log(value), (-1, 1), "NaN at the value -1"),
        (lambda key, value: jnp.ones(3), (-1, 1), "one feature's score"),
    ],
)
def test_bad_input(score, bounds, cause):
    with pytest.raises(InputError, match=cause):
        simulated_drop(score, 1.0, bounds, **SCREEN)
