"""The law of a binary feature's counts given alpha, on Gauss-Legendre nodes in theta.

With phi integrated out, a group's sequence of I ones and O zeros has the probability
R(theta, I) R(1 - theta, O) / R(1, I + O), where R(t, m) is the product of t + i / alpha over i
below m. These products stay exact as alpha grows, where log-gamma differences do not.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from hdbayes.core.padding import bucket
from hdbayes.core.types import NDArray, PyTree
from hdbayes.kernels.quadrature import Rule, gauss_legendre


def theta_rule(n_samples: int, most: int | None = None) -> Rule:
    """A rule that integrates the likelihood of `n_samples` values over theta, to rounding error.

    The likelihood is a positive sum of terms theta^a (1 - theta)^b with a + b <= n. So n/2 + 2
    nodes are exact, and N nodes leave a relative error near exp(-2 N^2 / n). `most` bounds the
    nodes, for an integrand that is smoother than that.
    """
    needed = min(n_samples // 2 + 2, math.ceil(4 * math.sqrt(n_samples)), most or n_samples + 2)
    return gauss_legendre(bucket(needed, smallest=64, steps_per_doubling=2))


class Rising(NamedTuple):
    """log R at one alpha, for every count up to some length."""

    ones: PyTree  # (counts, nodes): at theta
    total: PyTree  # (counts,): at 1

    @property
    def zeros(self) -> PyTree:
        """The table at 1 - theta; the nodes are symmetric."""
        return self.ones[:, ::-1]

    def log_likelihood(self, counts: PyTree) -> PyTree:
        """The (features, nodes) log probability of bits with (groups, 2, features) counts."""
        # A Python sum lets XLA fuse the look-ups, which is ten times as fast as summing an axis.
        products = sum(self.zeros[zeros] + self.ones[ones] for zeros, ones in counts)
        return products - self.total[counts.sum(axis=1)].sum(axis=0)[:, None]

    def count_law(self, size: int) -> NDArray:
        """The (counts, nodes) probability of each number of ones among `size` values."""
        log_ways = log_choose(size, np.arange(size + 1)) - self.total[size]
        log_law = self.ones[: size + 1] + self.zeros[size::-1]
        log_law += log_ways[:, None]
        return np.exp(log_law, out=log_law)


def log_choose(size: int, ones: NDArray) -> NDArray:
    """The log of the binomial coefficient."""
    return -np.log1p(size) - special.betaln(ones + 1, size - ones + 1)


def rising(log_alpha: PyTree, theta: PyTree, length: int) -> Rising:
    """Tabulate log R for the counts below `length`, with NumPy or JAX as `theta` is."""
    xp = theta.__array_namespace__()
    steps = xp.arange(-1, length - 1, dtype=theta.dtype) * xp.exp(-log_alpha)
    table = xp.append(theta, 1.0) + steps[:, None]
    if xp is np:  # In place, which is twice as fast for a large table.
        table[0] = 1
        np.cumsum(np.log(table, out=table), axis=0, out=table)
    else:
        table = xp.cumsum(xp.log(table.at[0].set(1)), axis=0)
    return Rising(table[:, :-1], table[:, -1])
