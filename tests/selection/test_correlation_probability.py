import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from hdbayes import InputError
from hdbayes.kernels import gauss_legendre
from hdbayes.selection import correlation_drop
from hdbayes.selection.beta_binomial import rising, theta_rule
from hdbayes.selection.correlation_score import correlation
from tests.helpers import reference

ALPHAS = np.array([0.3, 7.0, 120.0, 5e4])
evaluate = jax.jit(lambda log_drop, alpha: log_drop(alpha))


def enumerated(sizes, alpha):
    """The score and the probability of every vector of counts."""
    theta, weights = gauss_legendre(sum(sizes) // 2 + 2)
    ones = np.array(list(itertools.product(*(range(n + 1) for n in sizes)))).T
    laws = [
        stats.betabinom(n, alpha * theta, alpha * (1 - theta)).pmf(np.c_[: n + 1]) for n in sizes
    ]
    joint = np.prod([law[own] for law, own in zip(laws, ones, strict=True)], axis=0)
    return correlation(ones, np.c_[sizes]).round(10), joint @ weights


@pytest.mark.parametrize("case", reference("drop_probability")["correlation"])
def test_reference(x64, case):
    log_drop = correlation_drop(case["class_sizes"], case["threshold"])
    assert evaluate(log_drop, case["alpha"]) == pytest.approx(case["log_drop"], rel=1e-6)


def test_ties_at_the_threshold(x64):
    found = [
        evaluate(correlation_drop([10, 10], 0.4, tied_share=share), ALPHAS)
        for share in (None, 0, 1)
    ]
    for alpha, row in zip(ALPHAS, np.transpose(found), strict=True):
        scores, law = enumerated([10, 10], alpha)
        expected = [law[rule].sum() for rule in (scores <= 0.4, scores < 0.4, scores == 0.4)]
        np.testing.assert_allclose(row, np.log(expected), rtol=1e-6)


@pytest.mark.parametrize("threshold", [0.0, 0.4321])
def test_a_tie_that_cannot_happen_counts_as_at_most(threshold):
    tied = correlation_drop([10, 10], threshold, tied_share=0.5)
    np.testing.assert_array_equal(tied.table, correlation_drop([10, 10], threshold).table)


@pytest.mark.parametrize(("sizes", "threshold"), [([10, 10], 1.0), ([9, 0], 0.0), ([0, 0], 0.2)])
def test_a_screen_that_nothing_can_pass_says_nothing(x64, sizes, threshold):
    np.testing.assert_allclose(evaluate(correlation_drop(sizes, threshold), ALPHAS), 0, atol=1e-200)


@pytest.mark.parametrize(
    ("sizes", "threshold", "error"), [([30, 12, 25], 0.3, 0.05), ([20, 20, 20], 0.65, 0.1)]
)
def test_error_with_more_classes(x64, sizes, threshold, error):
    """The second case reaches a tail below one in a million."""
    found = evaluate(correlation_drop(sizes, threshold), ALPHAS)
    for alpha, value in zip(ALPHAS, found, strict=True):
        scores, law = enumerated(sizes, alpha)
        assert value == pytest.approx(np.log1p(-law[scores > threshold].sum()), rel=error)


def test_ten_million_dropped_features_in_float32():
    alphas = np.geomspace(30, 1e12, 12)

    def log_factor(log_alpha):  # Built inside the trace, as in a user's model.
        return 1e7 * correlation_drop([100, 100], 0.3123)(jnp.exp(log_alpha))

    both = jax.jit(jax.vmap(jax.value_and_grad(log_factor)))
    value, slope = both(np.log(alphas).astype(np.float32))
    assert value.dtype == slope.dtype == np.float32
    with jax.enable_x64(True):
        exact, after, before = (np.array(both(np.log(alphas) + h)[0]) for h in (0, 1e-4, -1e-4))
    np.testing.assert_allclose(value, exact, rtol=2e-5)
    np.testing.assert_allclose(slope, (after - before) / 2e-4, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("n", [200, 5000])
def test_theta_rule_is_exact_to_rounding(n):
    theta, weights = theta_rule(n)
    integrals = stats.binom(n, theta).pmf(np.c_[: n + 1 : 7]) @ weights
    np.testing.assert_allclose(integrals, 1 / (n + 1), rtol=1e-9)


def test_rising_products_keep_their_digits_at_a_huge_alpha(x64):
    theta, counts = gauss_legendre(4).nodes, np.array([[[30], [12]]])
    found = jax.jit(lambda: rising(30.0, jnp.asarray(theta), 50).log_likelihood(counts))()
    np.testing.assert_allclose(found[0], 30 * np.log1p(-theta) + 12 * np.log(theta), rtol=1e-10)


@pytest.mark.slow
def test_five_thousand_samples_agree_with_simulation(x64):
    rng, sizes = np.random.default_rng(0), np.array([[3500], [1500]])
    found = evaluate(correlation_drop(sizes.ravel(), 0.04), ALPHAS)
    for alpha, value in zip(ALPHAS, found, strict=True):
        theta = rng.uniform(size=10**6)
        ones = rng.binomial(sizes, rng.beta(alpha * theta, alpha * (1 - theta), (2, len(theta))))
        dropped = int(np.sum(correlation(ones, sizes) <= 0.04))
        assert stats.binomtest(dropped, len(theta), np.exp(value)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("sizes", "threshold", "share", "message"),
    [
        ([10], 0.3, None, "two or more"),
        ([10, 2.5], 0.3, None, "whole number"),
        ([10, 10], -0.1, None, "negative"),
        ([10, 10], 0.3, 2, "tied_share"),
    ],
)
def test_bad_arguments(sizes, threshold, share, message):
    with pytest.raises(InputError, match=message):
        correlation_drop(sizes, threshold, tied_share=share)
