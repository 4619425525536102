"""The probability that a binary feature fails the correlation screen (Li 2007, section 2.3.4)."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int
from scipy import special

from hdbayes.core.errors import InputError
from hdbayes.core.options import check_integer, check_number, check_threshold
from hdbayes.core.padding import bucket, pad
from hdbayes.core.precision import in_float64
from hdbayes.core.types import NDArray
from hdbayes.kernels.quadrature import Rule
from hdbayes.selection.alpha_curve import KNOTS, interpolate
from hdbayes.selection.beta_binomial import rising, theta_rule
from hdbayes.selection.correlation_score import correlation
from hdbayes.selection.ties import TIE_TOLERANCE

# A tail probability is far smoother in theta than one feature's likelihood is.
_MOST_NODES = 128
_SIMULATED_FEATURES = 2**16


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
    # The table is a constant, even if the caller is being traced.
    with jax.core.eval_context():
        above, tied = _tails(occupied, float(threshold))
    return CorrelationDrop(drop_table(above, tied, tied_share, floor=1e-300))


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
@in_float64
def _tails(sizes: tuple[int, ...], threshold: float) -> NDArray:
    """The probabilities of scoring above the threshold and exactly on it, at each knot."""
    if len(sizes) < 2:
        return np.zeros((2, len(KNOTS)))
    rule = theta_rule(sum(sizes), _MOST_NODES)
    length = bucket(max(sizes) + 1, smallest=128, steps_per_doubling=2)
    if len(sizes) > 2:
        return _simulated_tails(np.array(sizes), threshold, rule, length)
    firsts = pad(first_counts(sizes[0], sizes[1], threshold), 2, length)
    return _exact_tails(np.array(sizes), firsts, rule).T


@jax.jit
def _exact_tails(
    sizes: Int[Array, " 2"], firsts: Int[Array, "2 counts"], rule: Rule
) -> Float[Array, "knots 2"]:
    ones = jnp.arange(firsts.shape[1])
    zeros = sizes[:, None] - ones
    log_factorial = jax.scipy.special.gammaln(ones + 1.0)
    log_choose = log_factorial[sizes, None] - log_factorial - log_factorial[zeros]
    log_choose = jnp.where(zeros >= 0, log_choose, -jnp.inf)

    def at(log_alpha: Array) -> Array:
        table = rising(log_alpha, jnp.asarray(rule.nodes), len(ones))
        constant = log_choose - table.total[sizes, None]
        law0, law1 = jnp.exp(constant[..., None] + table.ones + table.zeros[zeros])
        at_least = jnp.pad(jax.lax.cumsum(law1, reverse=True), ((0, 1), (0, 0)))
        above, reached = at_least[firsts]
        tied = jnp.where((firsts[0] > firsts[1])[:, None], reached - above, 0.0)
        return 2 * jnp.stack([law0 * above, law0 * tied]).sum(axis=1) @ rule.weights

    return jax.lax.map(at, KNOTS)


def _simulated_tails(sizes: NDArray, threshold: float, rule: Rule, length: int) -> NDArray:
    """Draw features from a ladder of alphas, and reweigh them all to each knot.

    A feature that is very rare at a large alpha is common on a lower rung.
    """
    rng = np.random.default_rng(0)
    rungs = np.flatnonzero((KNOTS > -2) & (np.log(sizes.max()) + 3 > KNOTS))
    rung = np.resize(rungs, _SIMULATED_FEATURES)
    node = rng.choice(len(rule.nodes), len(rung), p=rule.weights)
    alpha, theta = np.exp(KNOTS[rung]), rule.nodes[node]
    phi = rng.beta(alpha * theta, alpha * (1 - theta), (len(sizes), len(rung)))
    ones = rng.binomial(sizes[:, None], phi)

    log_laws = np.asarray(_log_laws(sizes, ones, node, rule.nodes, length))
    weights = np.exp(log_laws - special.logsumexp(log_laws[rungs], axis=0))
    scores = correlation(ones, sizes[:, None])
    above = scores > threshold * (1 + TIE_TOLERANCE)
    tied = ~above & (scores > threshold * (1 - TIE_TOLERANCE))
    return np.stack([above, tied]) @ weights.T / weights.sum(axis=1)


@partial(jax.jit, static_argnames="length")
def _log_laws(
    sizes: Int[Array, " classes"],
    ones: Int[Array, "classes features"],
    node: Int[Array, " features"],
    theta: Float[Array, " nodes"],
    length: int,
) -> Float[Array, "knots features"]:
    def at(log_alpha: Array) -> Array:
        table = rising(log_alpha, theta, length)
        terms = table.ones[ones, node] + table.zeros[sizes[:, None] - ones, node]
        return terms.sum(axis=0) - table.total[sizes].sum()

    return jax.lax.map(at, KNOTS)
