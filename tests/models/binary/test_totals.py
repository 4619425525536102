"""Features that were cut at their medians, or otherwise all have about as many ones."""

import itertools

import numpy as np
import pytest

from hdbayes.models.binary import BernoulliClassifier, MixtureClassifier, simulate_bernoulli
from hdbayes.models.binary.mixture_factor import weighted_mixture_factor
from hdbayes.outcomes.scores import classification_scores
from hdbayes.selection.alpha_curve import KNOTS
from hdbayes.selection.correlation_probability import weighted_factor
from hdbayes.selection.correlation_score import correlation
from hdbayes.selection.totals import share_one_rate, total_weights
from tests.models.binary import plain

NEAR = (KNOTS > 0) & (KNOTS < 8)
SCREEN = {"tied_share": 0.25, "totals": (2, 3, 3), "n_dropped": 40, "n_kept": 3}


def plain_factor(y, labels, threshold):
    """The log factor at the knots, less its last value, by a sum over every column."""
    below = tied = mass = 0.0
    weights = total_weights(SCREEN["totals"], len(y))
    for bits in itertools.product([0, 1], repeat=len(y)):
        chance = weights[sum(bits)] * plain.sequence_probability(np.exp(KNOTS[NEAR]), bits, labels)
        gap = round(correlation(np.bincount(y, bits), np.bincount(y)) - threshold, 9)
        below, tied, mass = below + chance * (gap < 0), tied + chance * (gap == 0), mass + chance
    factor = 30 * np.log(below / mass) + 10 * np.log(tied / mass) - 3 * np.log(mass + 0.01)
    return factor - factor[-1]


def relative(table):
    return np.exp(table[NEAR][-1]) - np.exp(table[NEAR])


def test_two_classes_equal_the_sum_over_every_column():
    y, labels = np.array([0, 0, 0, 1, 1, 1, 1]), np.array([1, 0, 0, 1, 1, 1, 0])
    found = weighted_factor(np.array([3, 4]), 5 / 12, **SCREEN).table
    np.testing.assert_allclose(relative(found), plain_factor(y, y, 5 / 12), atol=1e-9)
    found = weighted_mixture_factor(np.array([3, 4]), 5 / 12, **SCREEN).table[:, 1, 3]
    np.testing.assert_allclose(relative(found), plain_factor(y, labels, 5 / 12), atol=1e-3)


def test_three_classes_are_close_to_that_sum(monkeypatch):
    def three_groups(alpha, bits, labels):
        theta, weights = np.polynomial.legendre.leggauss(6)
        rates, held, chance = [(1 - theta) / 2, (1 + theta) / 2], np.zeros((3, 2)), 1.0
        for bit, label in zip(bits, labels, strict=True):
            urn = alpha[:, None] * rates[bit] + held[label, bit]
            chance = chance * urn / (alpha[:, None] + held[label].sum())
            held[label, bit] += 1
        return chance @ weights / 2

    monkeypatch.setattr(plain, "sequence_probability", three_groups)
    y, sizes = np.array([0, 0, 1, 1, 2, 2, 2]), np.array([2, 2, 3])
    threshold = correlation(np.array([0, 1, 2]), sizes)
    found = weighted_factor(sizes, threshold, **SCREEN).table
    expected = plain_factor(y, y, threshold)
    np.testing.assert_allclose(relative(found), expected, rtol=0.05, atol=0.02)


def scores(model, X, y, n):
    return classification_scores(model.fit(X[:n], y[:n]).predict_proba(X[n:]), y[n:])


@pytest.mark.parametrize("cut", ["median", 0.0, "beforehand"])
@pytest.mark.parametrize("signal", [0.0, 0.15])
@pytest.mark.filterwarnings("ignore:.*(without their features|counts as missing)")
def test_twenty_samples_give_an_honest_promise(cut, signal):
    gaps, y = [], np.arange(220) % 2
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(220, 2000)) + signal * rng.normal(size=(2, 2000))[y]
        X = np.median(X[:20], axis=0) < X if cut == "beforehand" else X
        found = scores(BernoulliClassifier(binarize=None if cut == "beforehand" else cut), X, y, 20)
        gaps.append(found["error"] - found["expected_error"])
    assert np.mean(gaps) < 0.08


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::hdbayes.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:[1-4] of 400 samples")
def test_the_mixture_finds_nothing_in_noise():
    X, y = np.random.default_rng(0).normal(size=(420, 2000)), np.arange(420) % 2
    model = MixtureClassifier(binarize="median", num_warmup=40, num_samples=100)
    assert scores(model, X, y, 20)["log_loss"] < 0.72


@pytest.mark.parametrize(("n_samples", "alpha"), [(20, 1e4), (20, 10.0), (200, 300.0)])
def test_the_models_own_data_keep_the_plain_factor(n_samples, alpha):
    X, y, _ = simulate_bernoulli(n_samples, 2000, alpha=alpha)
    assert not share_one_rate(BernoulliClassifier().fit(X, y)._learned.predictor.counts)
