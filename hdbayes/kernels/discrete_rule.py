"""Gauss rules for laws that have no classical one."""

import numpy as np

from hdbayes.kernels.quadrature import Rule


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
