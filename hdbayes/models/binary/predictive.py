"""Class probabilities of new samples. This is NumPy and SciPy, so that sparse rows stay sparse."""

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

    def predict(self, bits: Bits) -> NDArray:
        """Integrate each class's joint probability with a sample over alpha, then normalise."""
        alpha = np.exp(self.log_alpha)
        joint = [
            special.logsumexp(
                self.log_weights + _log_likelihood(bits, mean_rates(alpha, self.theta, counts)),
                axis=1,
            )
            for counts in self.counts
        ]
        return special.softmax(np.transpose(joint) + np.log(self.class_sizes + 1), axis=1)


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


def mean_rates(alpha: NDArray, theta: NDArray, counts: NDArray) -> NDArray:
    """The mean of phi for each alpha and feature, from a group's (..., 2, features) counts."""
    return (alpha[:, None] * theta + counts[..., 1, :]) / (alpha[:, None] + counts.sum(axis=-2))


def _log_likelihood(bits: Bits, rates: NDArray) -> NDArray:
    return bits.weigh(np.log1p(-rates), np.log(rates))
