"""The law of a binary feature's counts given alpha, on Gauss-Legendre nodes in theta.

With phi integrated out, a group's sequence of I ones and O zeros has the probability
R(theta, I) R(1 - theta, O) / R(1, I + O), where R(t, m) is the product of t + i / alpha over i
below m. These products stay exact as alpha grows, where log-gamma differences do not.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from hdbayes.core.padding import bucket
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

    ones: Float[Array, "counts nodes"]  # at theta
    total: Float[Array, " counts"]  # at 1

    @property
    def zeros(self) -> Float[Array, "counts nodes"]:
        """The table at 1 - theta; the nodes are symmetric."""
        return self.ones[:, ::-1]

    def log_likelihood(self, counts: Int[Array, "groups 2 features"]) -> Array:
        """The (features, nodes) log probability of each feature's values, given theta."""
        # A Python sum lets XLA fuse the look-ups, which is ten times as fast as summing an axis.
        products = sum(self.zeros[zeros] + self.ones[ones] for zeros, ones in counts)
        return products - self.total[counts.sum(axis=1)].sum(axis=0)[:, None]


def rising(log_alpha: Float[Array, ""], theta: Float[Array, " nodes"], length: int) -> Rising:
    """Tabulate log R for the counts below `length`."""
    steps = jnp.arange(length - 1, dtype=theta.dtype) * jnp.exp(-log_alpha)
    terms = jnp.log(jnp.append(theta, 1.0) + steps[:, None])
    table = jnp.pad(jnp.cumsum(terms, axis=0), ((1, 0), (0, 0)))
    return Rising(table[:, :-1], table[:, -1])
