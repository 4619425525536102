"""The exact probability that a Gaussian feature fails the F screen.

Given the ratio ``lambda`` of a feature's signal variance to its noise variance, F is a central F
variable times ``1 + lambda * size``. Here ``size`` is an average of the non-zero eigenvalues of
``diag(n_g) - n_g n_g' / n`` under Dirichlet(1/2, ..., 1/2) weights: the direction of the class
means, which is independent of their length. And ``lambda / ratio`` is F(noise_df, signal_df).
Two quadratures remove the two, at a cost that does not grow with the threshold.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hdbayes.core.errors import InputError
from hdbayes.core.options import check_number, check_threshold
from hdbayes.core.types import NDArray
from hdbayes.kernels.discrete_rule import condense
from hdbayes.kernels.quadrature import Rule
from hdbayes.selection.drop_curve import DropCurve, curve_through

_N_KNOTS = 512
# The curve is straight this far, in log ratio, from where the signal starts to count.
_REACH_BELOW, _REACH_ABOVE = 22.0, 16.0
_MAX_SIZE_NODES = 128
_TINY = 1e-300


def f_drop(
    class_sizes: ArrayLike, threshold: float, *, signal_df: float = 3.0, noise_df: float = 6.0
) -> DropCurve:
    r"""Return the log probability that a feature fails the F screen, as a function of `log_ratio`.

    A feature's class means have variance :math:`t \sim IG(a_\mu / 2, a_\mu w_\mu / 2)` around a
    common level, and its noise has variance :math:`v \sim IG(a_x / 2, a_x w_x / 2)`. The result
    maps :math:`\log(w_\mu / w_x)` to :math:`\log P(F \le \gamma)`, which Li (2010, equation 36)
    estimates by simulation.

    Call this once, outside the model. The function that it returns works under ``jit``, ``vmap``
    and ``grad``, in float32 and float64.

    Parameters
    ----------
    class_sizes : array-like of int
        The samples in each class.
    threshold : float
        :math:`\gamma`, the F statistic that no dropped feature exceeded.
    signal_df, noise_df : float
        :math:`a_\mu` and :math:`a_x`. Infinity gives every feature the same variance.

    Returns
    -------
    callable

    Examples
    --------
    >>> log_drop = f_drop([40, 22], 3.73)
    >>> round(float(log_drop(-2.2)), 4)
    -0.497
    """
    sizes = _check_class_sizes(class_sizes)
    check_threshold(threshold)
    signal_df = check_number("signal_df", signal_df, above=0, allow_infinite=True)
    noise_df = check_number("noise_df", noise_df, above=0, allow_infinite=True)

    eigenvalues, within_df = class_spectrum(sizes), sum(sizes) - len(sizes)
    return f_curve(eigenvalues, within_df, threshold, signal_df=signal_df, noise_df=noise_df)


def class_spectrum(class_sizes: ArrayLike) -> NDArray:
    """The non-zero eigenvalues of the centred class indicators' Gram matrix, ascending."""
    n = np.asarray(class_sizes, float)
    n = np.sort(n[n > 0])
    return np.linalg.eigvalsh(np.diag(n) - np.outer(n, n) / n.sum())[1:]


def f_curve(
    eigenvalues: ArrayLike, within_df: float, threshold: float, *, signal_df: float, noise_df: float
) -> DropCurve:
    """The drop curve of an F test in any linear model, by NumPy alone and with no checks.

    `eigenvalues` are the positive ones of ``Z' (I - H) Z``, where Z holds the tested columns and H
    projects on the others. Their number is F's first degrees of freedom, `within_df` its second.
    """
    eigenvalues = np.sort(np.asarray(eigenvalues, float))
    size = _size_rule(tuple(eigenvalues))
    low = -math.log(size.nodes.max()) - _REACH_BELOW
    high = math.log(max(threshold, 1.0) / size.nodes.min()) + _REACH_ABOVE
    # The lattice must resolve the law of the ratio, which is narrow if both df are large.
    n_knots = _N_KNOTS * (8 if 0 < 1 / signal_df + 1 / noise_df < 0.02 else 1)
    step = (high - low) / (n_knots - 1)
    grid = low + step * np.arange(n_knots + n_knots // 4)  # The last knots average beyond them.
    dropped, kept = _given_ratio(np.exp(grid), size, len(eigenvalues), within_df, threshold)
    weights = _ratio_weights(step, len(grid), signal_df, noise_df)

    def log_average(table: NDArray, beyond: float) -> NDArray:
        padded = np.concatenate([np.full(len(grid), table[0]), table, np.full(n_knots, beyond)])
        return np.log(np.maximum(np.correlate(padded, weights), _TINY))

    return curve_through(grid[:n_knots], log_average(dropped, 0) - log_average(kept, 1))


def _check_class_sizes(class_sizes: ArrayLike) -> tuple[int, ...]:
    sizes = np.asarray(class_sizes)
    if sizes.ndim != 1 or sizes.dtype.kind not in "iuf" or np.any((sizes < 0) | (sizes % 1 != 0)):
        raise InputError(f"class_sizes must count the samples in each class, not {class_sizes!r}.")
    sizes = sizes[sizes > 0]
    if len(sizes) < 2 or sizes.max() < 2:
        raise InputError(
            "An F statistic needs two classes, and two samples in one of them, but class_sizes is "
            f"{class_sizes!r}."
        )
    return tuple(sorted(map(int, sizes)))


@lru_cache(maxsize=256)
def _size_rule(spectrum: tuple[float, ...]) -> Rule:
    """A Gauss rule for the weighted average of the eigenvalues, added one at a time."""
    eigenvalues = np.array(spectrum)
    root = math.sqrt(eigenvalues[-1] / eigenvalues[0])
    if root < 1 + 1e-9:
        return Rule(eigenvalues[:1], np.ones(1))
    # The integrand is singular at zero, which sets the rate at which Gauss rules converge.
    n_nodes = min(2 + math.ceil(10 / math.log((root + 1) / (root - 1))), _MAX_SIZE_NODES)
    rule = Rule(eigenvalues[:1], np.ones(1))
    for count, eigenvalue in enumerate(eigenvalues[1:], start=1):
        with np.errstate(invalid="ignore", divide="ignore"):
            roots, masses = special.roots_jacobi(n_nodes, count / 2 - 1, -0.5)
        share = (roots[:, None] + 1) / 2  # Beta(1/2, count/2)
        nodes = share * eigenvalue + (1 - share) * rule.nodes
        rule = condense(Rule(nodes.ravel(), np.outer(masses, rule.weights).ravel()), n_nodes)
    return rule


def _given_ratio(
    ratio: NDArray, size: Rule, between_df: int, within_df: float, threshold: float
) -> tuple[NDArray, NDArray]:
    """P(F <= threshold) and P(F > threshold) for each ratio of a feature's own variances."""
    between, within = between_df / 2, within_df / 2
    cut = threshold / (1 + ratio[:, None] * size.nodes)
    odds = cut * between / within
    low = cut < 1  # Compute the smaller tail, and take the other as its complement.
    tail = special.betainc(
        np.where(low, between, within),
        np.where(low, within, between),
        np.where(low, odds, 1) / (1 + odds),
    )
    return np.where(low, tail, 1 - tail) @ size.weights, np.where(
        low, 1 - tail, tail
    ) @ size.weights


def _ratio_weights(step: float, reach: int, signal_df: float, noise_df: float) -> NDArray:
    """The law of log F(noise_df, signal_df) on the lattice from ``-reach`` to ``reach`` steps."""
    mean, variance = 1 / signal_df - 1 / noise_df, 2 / signal_df + 2 / noise_df
    if variance < step**2:  # Narrower than the lattice: three nodes match two moments.
        shift, spread = mean / step, variance / step**2
        return np.pad([(spread - shift) / 2, 1 - spread, (spread + shift) / 2], reach - 1)
    u = step * np.arange(-reach, reach + 1)
    if math.isinf(signal_df):
        log_density = noise_df / 2 * (u - np.exp(np.minimum(u, 600)))
    elif math.isinf(noise_df):
        log_density = -signal_df / 2 * (u + np.exp(np.minimum(-u, 600)))
    else:
        softplus = np.logaddexp(0, u + math.log(noise_df / signal_df))
        log_density = noise_df / 2 * u - (noise_df + signal_df) / 2 * softplus
    weights = np.exp(log_density - log_density.max())
    # Both tails are geometric, so each end node can stand for all that lies beyond it.
    weights[[0, -1]] /= -np.expm1(-step * np.array([noise_df, signal_df]) / 2)
    return weights / weights.sum()
