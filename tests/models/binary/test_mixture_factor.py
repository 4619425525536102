import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hdbayes import InputError
from hdbayes.models.binary import mixture_drop, mixture_factor
from hdbayes.selection import correlation_drop, screen
from tests.models.binary import plain

ALPHAS = np.array([0.05, 2.0, 37.0, 4e3])


@jax.jit
def evaluate(log_drop, split):
    return log_drop(ALPHAS, jnp.asarray(split))


@pytest.mark.parametrize("labels", [[0] * 7, [1, 0, 0, 1, 1, 1, 0], [0, 1, 1, 0, 0, 0, 1]])
def test_equals_the_sum_over_every_column(x64, labels):
    y, labels = np.array([0, 0, 0, 1, 1, 1, 1]), np.array(labels)
    split = [labels @ (1 - y), labels @ y]
    threshold = 5 / 12  # Attained by one 1 in class 0 and three in class 1.
    at_most = plain.drop_probability(ALPHAS, y, labels, lambda s: s > round(threshold, 9))
    below = plain.drop_probability(ALPHAS, y, labels, lambda s: s >= round(threshold, 9))
    found = evaluate(mixture_drop([3, 4], threshold), split)
    np.testing.assert_allclose(found, np.log(at_most), rtol=1e-5)
    found = evaluate(mixture_drop([3, 4], threshold, tied_share=0.25), split)
    expected = 0.75 * np.log(below) + 0.25 * np.log(at_most - below)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("split", [[0, 60], [70, 0]])
def test_components_equal_to_the_classes_give_naive_bayes(x64, split):
    found = evaluate(mixture_drop([70, 60], 0.4), split)
    np.testing.assert_allclose(found, correlation_drop([70, 60], 0.4)(ALPHAS), rtol=1e-5)


def test_agrees_with_simulated_features(x64):
    rng = np.random.default_rng(0)
    y = np.repeat([0, 1], [70, 60])
    labels = np.r_[np.arange(70) < 15, np.arange(60) < 41].astype(int)
    theta = rng.uniform(size=100_000)
    phi = rng.beta(2 * theta, 2 * (1 - theta), (2, len(theta))).astype(np.float32)
    X = rng.random((len(y), len(theta)), np.float32) < phi[labels]
    kept = len(screen(X, y, threshold=0.4, score="correlation").kept)
    expected = -len(theta) * np.expm1(evaluate(mixture_drop([70, 60], 0.4), [15, 41])[1])
    assert abs(kept - expected) < 4 * np.sqrt(expected)


def test_a_large_class_is_interpolated_closely(x64, monkeypatch):
    splits = [[a, b] for a in (1, 33, 64, 101, 150, 151, 198) for b in (0, 7, 19)]
    log_drop = mixture_drop([200, 20], 0.2)
    found = [evaluate(log_drop, split) for split in splits]
    monkeypatch.setattr(mixture_factor, "SIDE", 256)
    monkeypatch.setattr(mixture_factor, "tails_by_split", mixture_factor.tails_by_split.__wrapped__)
    exact = mixture_drop([200, 20], 0.2)
    expected = [evaluate(exact, split) for split in splits]
    np.testing.assert_allclose(found, expected, rtol=0.005)


def test_refuses_three_classes():
    with pytest.raises(InputError, match="two classes"):
        mixture_drop([5, 5, 5], 0.3)


def test_a_fold_reads_the_table_by_shares(x64):
    whole = mixture_drop([20, 10], 0.3)
    fold = whole.resized(np.array([20, 10]), np.array([16, 8]))
    for split, same in [([0, 8], [0, 10]), ([4, 4], [5, 5]), ([12, 0], [15, 0])]:
        np.testing.assert_allclose(evaluate(fold, split), evaluate(whole, same))
