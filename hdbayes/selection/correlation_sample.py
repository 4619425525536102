"""The correlation screen's tails for more than two classes, by importance sampling.

Features are drawn from a ladder of alphas, and all are reweighed to each knot. One that is very
rare at a large alpha is common on a lower rung.
"""

import numpy as np
from scipy import special

from hdbayes.core.types import NDArray
from hdbayes.kernels.quadrature import Rule
from hdbayes.selection.alpha_curve import KNOTS
from hdbayes.selection.beta_binomial import log_choose, rising
from hdbayes.selection.correlation_score import correlation
from hdbayes.selection.totals import above_and_tied

_N_FEATURES = 2**16


def simulated_tails(
    sizes: NDArray, threshold: float, rule: Rule, total_weights: NDArray | None = None
) -> NDArray:
    """The (2, knots) probabilities of a score above the threshold, and on it.

    With `total_weights`, each feature's total is drawn by them, and the last class takes what the
    others leave of it. That class should be the largest.
    """
    rng = np.random.default_rng(0)
    rungs = np.flatnonzero((KNOTS > -2) & (np.log(sizes.max()) + 3 > KNOTS))
    alpha = np.exp(KNOTS[np.resize(rungs, _N_FEATURES)])
    if total_weights is None:
        node = rng.choice(len(rule.nodes), _N_FEATURES, p=rule.weights)
    else:
        total, node, log_ratio = _draw_totals(rng, total_weights, rule)
    theta = rule.nodes[node]
    phi = rng.beta(alpha * theta, alpha * (1 - theta), (len(sizes), _N_FEATURES))
    ones = rng.binomial(sizes[:, None], phi)
    if total_weights is None:
        log_target = log_drawn = _log_laws(sizes, ones, node, rule)
    else:
        ones[-1] = total - ones[:-1].sum(axis=0)
        possible = (ones[-1] >= 0) & (ones[-1] <= sizes[-1])
        ones, node, log_ratio = ones[:, possible], node[possible], log_ratio[possible]
        log_drawn = _log_laws(sizes[:-1], ones[:-1], node, rule)
        log_target = log_drawn + _log_laws(sizes[-1:], ones[-1:], node, rule)
        log_target += log_ratio + log_choose(sizes[-1], ones[-1])
    weights = np.exp(log_target - special.logsumexp(log_drawn[rungs], axis=0))
    flags = np.array(above_and_tied(correlation(ones, sizes[:, None]), threshold))
    return flags @ weights.T / weights.sum(axis=1)


def _draw_totals(
    rng: np.random.Generator, weights: NDArray, rule: Rule
) -> tuple[NDArray, NDArray, NDArray]:
    """Totals, nodes of theta that suit them, and the log of each node's prior over its chance."""
    total = rng.choice(len(weights), _N_FEATURES, p=weights / weights.sum())
    node, log_ratio = np.empty(_N_FEATURES, int), np.empty(_N_FEATURES)
    for ones in np.unique(total):
        fit = ones * np.log(rule.nodes) + (len(weights) - 1 - ones) * np.log1p(-rule.nodes)
        chance = 0.8 * special.softmax(fit + np.log(rule.weights)) + 0.2 * rule.weights
        node[total == ones] = drawn = rng.choice(len(chance), np.sum(total == ones), p=chance)
        log_ratio[total == ones] = np.log(rule.weights / chance)[drawn]
    return total, node, log_ratio


def _log_laws(sizes: NDArray, ones: NDArray, node: NDArray, rule: Rule) -> NDArray:
    """The (knots, features) log probability of sequences with (classes, features) ones."""
    width = len(rule.nodes)
    # The nodes are symmetric, so a zero at one node is a one at its mirror image.
    cells = np.vstack([ones * width + node, (sizes[:, None] - ones) * width + width - 1 - node])
    tables = (rising(log_alpha, rule.nodes, sizes.max() + 1) for log_alpha in KNOTS)
    return np.array([t.ones.ravel()[cells].sum(axis=0) - t.total[sizes].sum() for t in tables])
