"""The probability that a binary feature fails the correlation screen (Li 2007, section 2.3.4)."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array
from scipy import special

from hdbayes.core.errors import InputError
from hdbayes.core.options import check_integer, check_number, check_threshold
from hdbayes.core.types import NDArray
from hdbayes.kernels.quadrature import Rule
from hdbayes.selection.alpha_curve import KNOTS, interpolate
from hdbayes.selection.beta_binomial import log_choose, rising, theta_rule
from hdbayes.selection.correlation_score import correlation
from hdbayes.selection.survey import TIE_TOLERANCE
from hdbayes.selection.totals import (
    Totals,
    above_and_tied,
    total_weights,
    weighted_cells,
    whole_factor,
)

# A tail probability is far smoother in theta than one feature's likelihood is.
_MOST_NODES = 128
_N_FEATURES = 2**16


class CorrelationDrop(NamedTuple):
    """The log probability of failing the screen, as a function of alpha. It is a pytree."""

    # log(-log probability) at the knots: a small tail keeps its digits, even in float32.
    table: NDArray

    def __call__(self, alpha: ArrayLike) -> Array:
        return -jnp.exp(interpolate(self.table, jnp.log(alpha)))


def correlation_drop(
    class_sizes: Sequence[int] | NDArray, threshold: float, *, tied_share: float | None = None
) -> CorrelationDrop:
    r"""Build the log probability that a binary feature fails the correlation screen.

    The feature has :math:`\theta \sim U(0, 1)`, and in each class the rate
    :math:`\phi \sim \mathrm{Beta}(\alpha\theta, \alpha(1 - \theta))`. For two classes the
    probability is a quadrature (Li 2007, section 2.3.4). For more it is an importance sample with
    a fixed seed, which is smooth in alpha and within a few percent in its smaller tail.

    Parameters
    ----------
    class_sizes : sequence of int
        The samples in each class.
    threshold : float
        A feature fails if its score is at most this.
    tied_share : float, optional
        After keeping the best k, pass ``n_tied / n_dropped``: that share of the dropped features
        sits exactly on the threshold, and the others are known to lie below it. The result is
        then the mean log probability of a dropped feature.

    Returns
    -------
    callable
        Maps alpha, of any shape, to the log probability. It works under ``jit``, ``vmap`` and
        ``grad``, in the precision of its argument.

    Examples
    --------
    >>> log_drop = correlation_drop([40, 22], 0.16525)
    >>> round(float(log_drop(4.1)), 4)
    -0.8663
    """
    sizes = check_screen(class_sizes, threshold, tied_share)
    occupied = tuple(sorted(size for size in sizes if size))
    above, tied = _tails(occupied, float(threshold))
    return CorrelationDrop(drop_table(above, tied, tied_share, floor=1e-300))


def weighted_factor(
    class_sizes: NDArray,
    threshold: float,
    *,
    tied_share: float | None,
    totals: Totals,
    n_dropped: int,
    n_kept: int,
) -> CorrelationDrop:
    """The whole log factor for columns weighted by their totals: see `hdbayes.selection.totals`."""
    occupied = tuple(sorted(int(size) for size in class_sizes if size))
    above, tied, mass = _weighted_tails(occupied, float(threshold), totals)
    drop = drop_table(above, tied, tied_share, floor=1e-300)
    return CorrelationDrop(whole_factor(drop, mass, n_dropped, n_kept))


def check_screen(
    class_sizes: Sequence[int] | NDArray, threshold: float, tied_share: float | None
) -> list[int]:
    """Check the description of a screen, and return its class sizes."""
    if np.ndim(class_sizes) != 1 or len(class_sizes) < 2:
        raise InputError(f"class_sizes must list two or more classes, not {class_sizes!r}.")
    check_threshold(threshold)
    if tied_share is not None and not 0 <= check_number("tied_share", tied_share) <= 1:
        raise InputError(f"tied_share must be from 0 to 1, not {tied_share}.")
    return [check_integer("A class size", n, minimum=0) for n in np.asarray(class_sizes).tolist()]


def drop_table(above: NDArray, tied: NDArray, tied_share: float | None, floor: float) -> NDArray:
    """log(-log drop), from the probabilities of scoring above the threshold and exactly on it."""

    def log_complement(tail: NDArray) -> NDArray:
        return np.log1p(-np.clip(tail, floor, 1 - 1e-15))

    # A feature with gaps can set a threshold that no complete feature attains.
    if tied_share is None or not tied.any():
        return np.log(-log_complement(above))
    log_tied = np.log(np.clip(tied, floor, 1.0))
    return np.log(-(1 - tied_share) * log_complement(above + tied) - tied_share * log_tied)


def first_counts(n0: int, n1: int, threshold: float) -> NDArray:
    """The fewest ones in class 1 whose correlation exceeds the threshold, and that reach it.

    The result has those two rows, a column for each number of ones in class 0, and ``n1 + 1``
    where no count will do. Only positive correlations count: the negative ones mirror them.
    """
    cuts = threshold * np.array([[1 + TIE_TOLERANCE], [1 - TIE_TOLERANCE]])
    ones0 = np.tile(np.arange(n0 + 1), (2, 1))
    sizes = np.reshape([n0, n1], (2, 1, 1))
    failing, passing = ones0 * n1 // max(n0, 1), np.full_like(ones0, n1 + 1)
    while (open_ := passing - failing > 1).any():  # The failing counts form an ellipse.
        middle = (failing + passing) // 2
        passes = open_ & (correlation(np.stack([ones0, middle]), sizes) > cuts)
        failing, passing = np.where(passes, failing, middle), np.where(passes, middle, passing)
    return passing


@lru_cache(maxsize=64)
def _tails(sizes: tuple[int, ...], threshold: float) -> NDArray:
    """The probabilities of scoring above the threshold and exactly on it, at each knot."""
    if len(sizes) < 2:
        return np.zeros((2, len(KNOTS)))
    rule = theta_rule(sum(sizes), _MOST_NODES)
    if len(sizes) > 2:
        return _simulated_tails(np.array(sizes), threshold, rule)
    (n0, n1), tails = sizes, []
    firsts = first_counts(n0, n1, threshold)
    for log_alpha in KNOTS:
        table = rising(log_alpha, rule.nodes, n1 + 1)
        at_least = np.zeros((n1 + 2, len(rule.nodes)))
        np.cumsum(table.count_law(n1)[::-1], axis=0, out=at_least[-2::-1])
        passing = at_least[firsts]
        passing[1] -= passing[0]
        tails.append(2 * np.einsum("it,kit->kt", table.count_law(n0), passing) @ rule.weights)
    return np.transpose(tails)


@lru_cache(maxsize=64)
def _weighted_tails(sizes: tuple[int, ...], threshold: float, totals: Totals) -> NDArray:
    """The same for columns that are weighted by their totals, and then the mean weight."""
    if len(sizes) < 2:
        return np.vstack([_tails(sizes, threshold), np.ones(len(KNOTS))])
    n_samples, found = sum(sizes), []
    rule, weights = theta_rule(n_samples), total_weights(totals, n_samples)
    cells = weighted_cells(sizes[0], sizes[1], threshold, totals) if len(sizes) == 2 else None
    for log_alpha in KNOTS:
        laws = list(map(rising(log_alpha, rule.nodes, max(sizes) + 1).count_law, sizes))
        if cells is None:
            found.append(weights @ _law_of_sum(laws) @ rule.weights)
        else:
            given_first = (cells @ laws[1]).reshape(3, *laws[0].shape)
            found.append(np.einsum("it,kit->kt", laws[0], given_first) @ rule.weights)
    if cells is None:
        return np.vstack([_simulated_tails(np.array(sizes), threshold, rule, weights), found])
    above, tied, mass = np.transpose(found)
    return np.array([above / mass, tied / mass, mass])


def _law_of_sum(laws: list[NDArray]) -> NDArray:
    length = sum(len(law) - 1 for law in laws) + 1
    spectrum = np.prod([np.fft.rfft(law, length, axis=0) for law in laws], axis=0)
    return np.fft.irfft(spectrum, length, axis=0)


def _simulated_tails(
    sizes: NDArray, threshold: float, rule: Rule, total_weights: NDArray | None = None
) -> NDArray:
    """The (2, knots) probabilities of a score above the threshold, and on it.

    Features are drawn from a ladder of alphas, and all are reweighed to each knot. One that is very
    rare at a large alpha is common on a lower rung.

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
