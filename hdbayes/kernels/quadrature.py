"""Quadrature rules. They are NumPy tables, built once and used as constants in compiled code."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from hdbayes.core.types import NDArray


class Rule(NamedTuple):
    """Nodes and weights, such that ``weights @ f(nodes)`` approximates an integral of f."""

    nodes: NDArray
    weights: NDArray


def gauss_legendre(n_nodes: int, low: float = 0.0, high: float = 1.0) -> Rule:
    """The rule on an interval that is exact for polynomials of degree ``2 * n_nodes - 1``.

    >>> nodes, weights = gauss_legendre(3)
    >>> round(float(weights @ nodes**5), 12) == round(1 / 6, 12)
    True
    """
    nodes, weights = _legendre_roots(n_nodes)
    half = (high - low) / 2
    return Rule(low + half * (nodes + 1), half * weights)


def gauss_hermite(n_nodes: int) -> Rule:
    """The rule for an expectation under the standard normal law.

    >>> nodes, weights = gauss_hermite(3)
    >>> round(float(weights @ nodes**4), 12)
    3.0
    """
    nodes, weights = special.roots_hermitenorm(n_nodes)
    return Rule(nodes, weights / weights.sum())


def trapezoid(n_nodes: int, low: float, high: float) -> Rule:
    """Evenly spaced nodes, whose error falls exponentially for a smooth integrand that vanishes
    at both ends.
    """
    nodes, step = np.linspace(low, high, n_nodes, retstep=True)
    weights = np.full(n_nodes, step)
    weights[[0, -1]] /= 2
    return Rule(nodes, weights)


@lru_cache(maxsize=32)
def _legendre_roots(n_nodes: int) -> tuple[NDArray, NDArray]:
    return special.roots_legendre(n_nodes)


def condense(law: Rule, n_nodes: int) -> Rule:
    """The Gauss rule of a discrete law: few nodes that share its first ``2 * n_nodes`` moments.

    Stieltjes's recurrence gives the Jacobi matrix, whose eigenvalues are the nodes.

    >>> law = Rule(np.arange(101.0), np.full(101, 1 / 101))
    >>> nodes, weights = condense(law, 2)
    >>> round(float(weights @ nodes**3)), round(float(law.weights @ law.nodes**3))
    (252500, 252500)
    """
    resolution = 1e-12 * np.abs(law.nodes).max()
    previous, current = np.zeros_like(law.nodes), np.sqrt(law.weights / law.weights.sum())
    diagonal, beside = [], [0.0]
    for _ in range(min(n_nodes, len(law.nodes))):
        diagonal.append(law.nodes @ current**2)
        following = (law.nodes - diagonal[-1]) * current - beside[-1] * previous
        beside.append(float(np.sqrt(following @ following)))
        if beside[-1] <= resolution:  # The law has no more distinct nodes.
            break
        previous, current = current, following / beside[-1]
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
    return Rule(nodes, vectors[0] ** 2)
