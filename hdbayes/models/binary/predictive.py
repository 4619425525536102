"""Class probabilities of new samples. This is NumPy and SciPy, so that sparse rows stay sparse."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray
from hdbayes.selection.bits import Bits


@record("binary.naive_bayes")
class NaiveBayes(NamedTuple):
    """The posterior of naive Bayes, on a rule in log alpha."""

    class_sizes: NDArray
    counts: NDArray  # (classes, 2, features): the zeros and the ones
    log_alpha: NDArray  # (nodes,)
    log_weights: NDArray
    theta: NDArray  # (nodes, features): the posterior mean at each alpha

    def log_likelihood(self, bits: Bits) -> NDArray:
        """(classes, samples), integrated over alpha."""
        alpha = np.exp(self.log_alpha)
        joint = [
            special.logsumexp(
                self.log_weights + _log_likelihood(bits, mean_rates(alpha, self.theta, counts)),
                axis=1,
            )
            for counts in self.counts
        ]
        return np.array(joint)


@record("binary.mixture")
class MixtureDraws(NamedTuple):
    """Draws of the mixture, each with its rates at their means given the labels and the alphas."""

    shares: NDArray  # (components, draws)
    rates: NDArray  # (components, draws, features)
    class_rates: NDArray  # (components, draws): the probability of the second class

    def predict(self, bits: Bits) -> NDArray:
        """Form the class probabilities within each draw, then average over the draws."""
        joint = [_log_likelihood(bits, rates) for rates in self.rates]
        in_second = special.expit(joint[1] - joint[0] + np.log(self.shares[1] / self.shares[0]))
        first, second = self.class_rates
        probability = np.mean(first + in_second * (second - first), axis=1)
        return np.column_stack([1 - probability, probability])

    def draw_logits(
        self, rng: np.random.Generator, draws: dict[str, NDArray], bits: Bits
    ) -> NDArray:
        """(chain, draw, samples, classes) log odds, with the rates drawn and not at their means.

        Each of the sampler's `draws` takes the beta laws of the nearest one that is kept here.
        """
        *shape, n_samples = draws["component"].shape
        kept = spread_evenly(draws["alpha"].size, self.shares.shape[1])
        nearest = np.linspace(0, len(kept) - 1, draws["alpha"].size).round().astype(int)
        logits = []
        for i, count in enumerate(np.bincount(nearest)):
            alpha, class_alpha = (draws[name].flat[kept[i]] for name in ("alpha", "class_alpha"))
            sizes = self.shares[:, i, None] * (n_samples + 2) - 1
            rates = _draw_beta(rng, self.rates[:, i], alpha + sizes, count)
            second = _draw_beta(rng, self.class_rates[:, i, None], class_alpha + sizes, count)
            shares = rng.dirichlet(sizes[:, 0] + 1, count)
            joint = np.log(shares)[:, None] + drawn_log_likelihood(bits, rates)
            logits.append(np.log(special.softmax(joint, axis=-1) @ np.dstack([1 - second, second])))
        return np.concatenate(logits).reshape(*shape, -1, 2)


def spread_evenly(total: int, most: int) -> NDArray:
    """The positions of at most `most` draws among `total`."""
    return np.linspace(0, total - 1, min(total, most)).round().astype(int)


def drawn_log_likelihood(bits: Bits, rates: NDArray) -> NDArray:
    """Each sample's log likelihood under (..., groups, features) rates: (..., samples, groups)."""
    *shape, width = rates.shape
    each = _log_likelihood(bits, _inside(rates).reshape(math.prod(shape), width))
    return np.moveaxis(each.reshape(-1, *shape), 0, -2)


def mean_rates(alpha: NDArray, theta: NDArray, counts: NDArray) -> NDArray:
    """The mean of phi for each alpha and feature, from a group's (..., 2, features) counts."""
    return (alpha[:, None] * theta + counts[..., 1, :]) / (alpha[:, None] + counts.sum(axis=-2))


def _draw_beta(rng: np.random.Generator, mean: NDArray, weight: NDArray, count: int) -> NDArray:
    return _inside(rng.beta(mean * weight, (1 - mean) * weight, (count, *mean.shape)))


def _inside(rates: NDArray) -> NDArray:
    """A beta law with a small parameter gives draws that round to 0 or 1."""
    return np.clip(rates, 1e-16, 1 - 1e-16)


def _log_likelihood(bits: Bits, rates: NDArray) -> NDArray:
    return bits.weigh(np.log1p(-rates), np.log(rates))
