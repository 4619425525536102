import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from hdbayes import InputError
from hdbayes.selection import f_drop, pearson_drop, screen
from tests.helpers import compilations, reference


def series(class_sizes, threshold, ratio):
    """P(F <= threshold) for fixed variances, as a negative binomial mixture of central laws."""
    n = np.array(class_sizes, float)
    between, within = len(n) - 1, n.sum() - len(n)
    terms = np.arange(2000)
    weights = np.ones(1)
    for eigenvalue in np.linalg.eigvalsh(np.diag(n) - np.outer(n, n) / n.sum())[1:]:
        law = stats.nbinom.pmf(terms, 0.5, 1 / (1 + ratio * eigenvalue))
        weights = np.convolve(weights, law)[: len(terms)]
    odds = threshold * between / within
    return weights @ special.betainc(between / 2 + terms, within / 2, odds / (1 + odds))


@pytest.mark.parametrize("case", reference("drop_probability")["f_statistic"])
def test_reference_values(case, x64):
    dfs = {name: case[name] for name in ("signal_df", "noise_df")}
    log_drop = f_drop(case["class_sizes"], case["threshold"], **dfs)
    assert float(log_drop(case["log_ratio"])) == pytest.approx(case["log_drop"], rel=1e-9)


@settings(max_examples=25)
@given(st.lists(st.integers(2, 300), min_size=2, max_size=9), st.floats(0.1, 20), st.floats(-10, 2))
def test_shared_variances_match_the_series(class_sizes, threshold, log_ratio):
    log_drop = f_drop(class_sizes, threshold, signal_df=np.inf, noise_df=np.inf)
    expected = series(class_sizes, threshold, np.exp(log_ratio))
    assert np.exp(log_drop.with_numpy(log_ratio)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("signal_df", "noise_df", "law"),
    [
        (np.inf, 6, stats.chi2(6, scale=1 / 6)),
        (3, np.inf, stats.invgamma(1.5, scale=1.5)),
        (0.3, 0.5, stats.f(0.5, 0.3)),
        (300, 300, stats.f(300, 300)),
    ],
)
@pytest.mark.parametrize(("threshold", "log_ratio"), [(40, -6.0), (40, 0.0), (1e13, 24.0)])
def test_the_small_tail_is_accurate(signal_df, noise_df, law, threshold, log_ratio):
    def kept(u):  # Two classes of 20 have the one eigenvalue 20.
        density = np.exp(law.logpdf(np.exp(u)) + u)
        return density * stats.f.sf(threshold / (1 + 20 * np.exp(log_ratio + u)), 1, 38)

    expected = integrate.trapezoid(kept(np.arange(-200, 200, 0.02)), dx=0.02)
    log_drop = f_drop([20, 20], threshold, signal_df=signal_df, noise_df=noise_df)
    assert -np.expm1(log_drop.with_numpy(log_ratio)) == pytest.approx(expected, rel=1e-6)


def test_nearly_shared_variances_approach_the_limit():
    near, limit = (f_drop([9, 14], 6, signal_df=df, noise_df=df) for df in (1e6, np.inf))
    assert near.with_numpy(-2.0) == pytest.approx(limit.with_numpy(-2.0), rel=1e-5)


@pytest.mark.parametrize("x64_on", [False, True])
def test_ten_million_dropped_under_every_transformation(x64_on):
    log_drop, at = f_drop([50, 30, 20], 19.0, signal_df=3, noise_df=6), np.linspace(-14, -9, 11)
    expected = 1e7 * log_drop.with_numpy(at)
    slope = 1e7 * (log_drop.with_numpy(at + 1e-5) - log_drop.with_numpy(at - 1e-5)) / 2e-5
    with jax.enable_x64(x64_on):
        factor = jax.jit(lambda value, curve: 1e7 * curve(value))
        both = jax.jit(jax.vmap(jax.value_and_grad(factor), in_axes=(0, None)))
        values, slopes = both(at, log_drop)
    assert values.dtype == (np.float64 if x64_on else np.float32)
    np.testing.assert_allclose(values, expected, rtol=1e-12 if x64_on else 1e-5)
    np.testing.assert_allclose(slopes, slope, rtol=1e-7 if x64_on else 1e-5)


@pytest.mark.parametrize("signal_df", [3, np.inf])
@pytest.mark.parametrize("threshold", [0, 1e-9, 5, 1e14])
def test_it_is_finite_and_falls_everywhere(threshold, signal_df):
    at = jnp.concatenate([jnp.array([-1e4]), jnp.linspace(-80, 80, 801), jnp.array([1e4])])
    log_drop = f_drop([30, 0, 12, 1], threshold, signal_df=signal_df, noise_df=6)
    values, slopes = evaluate(at, log_drop)
    assert np.isfinite([values, slopes]).all()
    assert values.max() <= 0
    assert np.all(np.diff(values) <= 1e-6 * np.abs(values[1:]))


evaluate = jax.jit(jax.vmap(jax.value_and_grad(lambda at, curve: curve(at)), in_axes=(0, None)))


def test_plain_numbers_compile_nothing_and_print_briefly():
    with compilations() as names:
        assert len(repr(f_drop([7, 9, 4], 3.0, signal_df=3, noise_df=6))) < 80
    assert names == []
    assert f_drop([7, 9], jnp.array(3.0), signal_df=3, noise_df=6).with_numpy(0.0) == f_drop(
        [7, 9], 3, signal_df=3, noise_df=6
    ).with_numpy(0.0)


def test_a_batch_of_thresholds():
    thresholds, at = np.array([0.5, 4.0, 30.0]), np.linspace(-9, 2, 5)[:, None]
    expected = np.hstack(
        [f_drop([9, 14], cut, signal_df=3, noise_df=6).with_numpy(at) for cut in thresholds]
    )
    np.testing.assert_array_equal(
        f_drop([9, 14], thresholds, signal_df=3, noise_df=6).with_numpy(at), expected
    )
    with_traced_df = jax.jit(lambda df: f_drop([9, 14], thresholds, signal_df=df, noise_df=6)(at))
    np.testing.assert_allclose(with_traced_df(3.0), expected, rtol=2e-5)


@pytest.mark.parametrize("x64_on", [True, pytest.param(False, marks=pytest.mark.extended)])
def test_the_reference_values_with_everything_traced(x64_on):
    cases = reference("drop_probability")["f_statistic"]
    sizes = max((case["class_sizes"] for case in cases), key=len)
    names = ["threshold", "signal_df", "noise_df", "log_ratio", "log_drop"]
    rows = [[case[name] for name in names] for case in cases if case["class_sizes"] == sizes]
    for signal_df, noise_df in [(np.inf, 6), (3, np.inf), (np.inf, np.inf), (0.5, 0.3), (9e3, 9e3)]:
        expected = f_drop(sizes, 19.0, signal_df=signal_df, noise_df=noise_df).with_numpy(-7.0)
        rows.append([19.0, signal_df, noise_df, -7.0, expected])

    def log_drop(threshold, signal_df, noise_df, log_ratio):
        return f_drop(sizes, threshold, signal_df=signal_df, noise_df=noise_df)(log_ratio)

    *arguments, expected = np.array(rows).T
    with jax.enable_x64(x64_on):
        found = jax.jit(jax.vmap(log_drop))(*arguments)
    np.testing.assert_allclose(found[:-1], expected[:-1], rtol=1e-9 if x64_on else 1e-3)
    np.testing.assert_allclose(found[-1], expected[-1], rtol=1e-5 if x64_on else 1e-3)


def test_the_gradient_in_the_degrees_of_freedom_in_float32():
    def factor(point, plain=False):
        log_drop = f_drop([50, 30, 20], 19.0, signal_df=point[0], noise_df=point[1])
        return 1e7 * (log_drop.with_numpy if plain else log_drop)(point[2])

    points = np.array([[3.0, 6.0, -11.0], [6.0, 6.0, -9.0], [40.0, 2.0, -5.0]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(factor)))(points)
    for point, value, slope in zip(points, values, slopes, strict=True):
        steps = [factor(point + h, True) - factor(point - h, True) for h in 1e-4 * np.eye(3)]
        np.testing.assert_allclose(value, factor(point, True), rtol=2e-5)
        np.testing.assert_allclose(slope, np.array(steps) / 2e-4, rtol=1e-3)


def test_pearson_drop_is_the_share_that_the_screen_drops():
    rng, p, ratio = np.random.default_rng(0), 200_000, 0.05
    y = 5 + rng.exponential(2, 12)
    signal, noise = ratio * 3 / rng.chisquare(3, p), 6 / rng.chisquare(6, p)
    X = np.outer(y, rng.normal(0, signal**0.5)) + rng.normal(7, noise**0.5, (12, p))
    dropped = screen(X, y, threshold=0.7, score="pearson").n_dropped
    chance = np.exp(pearson_drop(y, 0.7, signal_df=3, noise_df=6).with_numpy(np.log(ratio)))
    assert stats.binomtest(dropped, p, chance).pvalue > 1e-3

    fixed = pearson_drop(y, 0.7, signal_df=np.inf, noise_df=np.inf).with_numpy(np.log(ratio))
    expected = stats.f.logcdf(10 * 0.49 / 0.51 / (1 + ratio * 12 * y.var()), 1, 10)
    assert fixed == pytest.approx(expected, rel=1e-7)
    with pytest.raises(InputError, match="at most 1"):
        pearson_drop(y, 4.0, signal_df=3, noise_df=6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"class_sizes": [10]}, "two classes"),
        ({"class_sizes": [1, 1]}, "two samples"),
        ({"class_sizes": [2.5, 3]}, "count the samples"),
        ({"class_sizes": ["a", "b"]}, "count the samples"),
        ({"threshold": -1}, "threshold"),
        ({"threshold": np.nan}, "threshold"),
        ({"threshold": [2, -1]}, "negative"),
        ({"signal_df": 0}, "signal_df"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(InputError, match=cause):
        f_drop(
            **{"class_sizes": [5, 5], "threshold": 2.0, "signal_df": 3, "noise_df": 6} | arguments
        )
