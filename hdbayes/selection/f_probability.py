"""The exact probability that a Gaussian feature fails the F screen.

Given the ratio ``lambda`` of a feature's signal variance to its noise variance, F is a central F
variable times ``1 + lambda * size``. Here ``size`` is an average of the non-zero eigenvalues of
``diag(n_g) - n_g n_g' / n`` under Dirichlet(1/2, ..., 1/2) weights: the direction of the class
means, which is independent of their length. And ``lambda / ratio`` is F(noise_df, signal_df).
Two quadratures remove the two, at a cost that does not grow with the threshold.

The quadratures are written over an array namespace, `xp`. NumPy serves plain numbers, in float64
and with nothing to compile, and JAX serves traced ones.
"""

import math
from functools import lru_cache, partial
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betainc
from jaxtyping import Array
from numpy.typing import ArrayLike
from scipy import special

from hdbayes.core.errors import InputError
from hdbayes.core.options import check_number, check_threshold
from hdbayes.core.precision import unseen
from hdbayes.core.types import Data, NDArray
from hdbayes.kernels.quadrature import Rule, condense
from hdbayes.selection.drop_curve import DropCurve, as_float, curve_through, stack_curves
from hdbayes.selection.screening import check_response

_N_KNOTS = 512
# The curve is straight this far, in log ratio, from where the signal starts to count.
_REACH_BELOW, _REACH_ABOVE = 22.0, 16.0
_MAX_SIZE_NODES = 128
_TINY = 1e-300
# Traced degrees of freedom are averaged over on this lattice of log ratios.
_STEP, _REACH = 1 / 16, 800
_PRACTICALLY_INFINITE = 1e18


class AveragedDrop(NamedTuple):
    """The drop probability under traced degrees of freedom.

    It averages the curve of fixed variances at each call, which costs far less than to build a
    curve for each value of the degrees of freedom. It is a pytree.
    """

    fixed: DropCurve
    signal_df: Any
    noise_df: Any

    def __call__(self, value: Any) -> Array:
        """The log probability of a drop, in the precision of `value`."""
        value = as_float(value)
        parts = value, self.signal_df, self.noise_df, self.fixed.knots[..., 0]
        alike = jnp.broadcast_arrays(*(jnp.asarray(part, value.dtype) for part in parts))
        value, signal_df, noise_df, lowest = alike
        offsets = _lattice(_STEP, _REACH, value, jnp)
        log_odds = self.fixed.log_odds(jnp.maximum(value + offsets, lowest), jnp)
        weights = _ratio_weights(_STEP, _REACH, signal_df, noise_df, jnp)
        dropped, kept = (jnp.sum(weights * jax.nn.sigmoid(x), 0) for x in (log_odds, -log_odds))
        return -jnp.log1p(kept / jnp.maximum(dropped, jnp.finfo(value.dtype).eps ** 4))

    def __repr__(self) -> str:
        return f"AveragedDrop({self.fixed!r})"


def f_drop(
    class_sizes: ArrayLike, threshold: Any, *, signal_df: Any = None, noise_df: Any = None
) -> DropCurve | AveragedDrop:
    r"""Return the log probability that a feature fails the F screen, as a function of `log_ratio`.

    A feature's class means have variance :math:`t \sim IG(a_\mu / 2, a_\mu w_\mu / 2)` around a
    common level, and its noise has variance :math:`v \sim IG(a_x / 2, a_x w_x / 2)`. The result
    maps :math:`\log(w_\mu / w_x)` to :math:`\log P(F \le \gamma)`, which Li (2010, equation 36)
    estimates by simulation.

    The function that it returns works under ``jit``, ``vmap`` and ``grad``, in float32 and
    float64. So does this one, in all but `class_sizes`: to learn the degrees of freedom, call it
    inside the model with their sites. Otherwise call it once, outside.

    Parameters
    ----------
    class_sizes : array-like of int
        The samples in each class.
    threshold : float or array
        :math:`\gamma`, the F statistic that no dropped feature exceeded. An array gives a batch of
        functions, which broadcasts against `log_ratio`.
    signal_df, noise_df : float
        :math:`a_\mu` and :math:`a_x`. Both must be given, as your model has them. Infinity gives
        every feature the same variance, so ``signal_df=np.inf`` is a normal prior on the means.

    Returns
    -------
    callable

    Examples
    --------
    >>> log_drop = f_drop([40, 22], 3.73, signal_df=3, noise_df=6)
    >>> round(float(log_drop(-2.2)), 4)
    -0.497
    """
    sizes = _check_class_sizes(class_sizes)
    within_df = sum(sizes) - len(sizes)
    return _drop(class_spectrum(sizes), within_df, _checked(threshold), signal_df, noise_df)


def pearson_drop(
    y: Data, threshold: Any, *, signal_df: Any = None, noise_df: Any = None
) -> DropCurve | AveragedDrop:
    r"""Return the log probability that a feature fails the screen of ``score="pearson"``.

    Given the response, a feature is :math:`N(\nu + b y, v)`. Its slope :math:`b` is normal around
    0, with a variance :math:`t`. The priors of :math:`t` and :math:`v`, and the use of the result,
    are as for `f_drop`. The ratio is in the units of `y`, so standardise that if it is to mean the
    same in every study.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        The response that the features were screened against.
    threshold : float or array
        The absolute correlation that no dropped feature exceeded.
    signal_df, noise_df : float
        As for `f_drop`.

    Returns
    -------
    callable

    Examples
    --------
    >>> log_drop = pearson_drop(np.linspace(-1, 1, 30), 0.361, signal_df=np.inf, noise_df=np.inf)
    >>> round(float(np.exp(log_drop(-30.0))), 2)  # Without a signal, this is the 5% point.
    0.95
    """
    if np.ndim(y) == 0:
        raise InputError(f"pearson_drop needs the response itself, but y is {y!r}.")
    centred, threshold = check_response(y, len(y)), _checked(threshold)
    if not _is_traced(threshold) and np.max(threshold) > 1:
        raise InputError(
            f"threshold is a correlation, so it is at most 1, not {np.max(threshold)}."
        )
    within_df, xp = len(centred) - 2, jnp if _is_traced(threshold) else np
    statistic = within_df * threshold**2 / xp.maximum(1 - threshold**2, 1e-12)
    return _drop(np.array([centred @ centred]), within_df, statistic, signal_df, noise_df)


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
    # The lattice must resolve the law of the ratio, which is narrow if both df are large.
    n_knots = _N_KNOTS * (8 if 0 < 1 / signal_df + 1 / noise_df < 0.02 else 1)
    # The last knots average over ratios beyond them.
    grid, dropped, kept = _tabulate(eigenvalues, within_df, threshold, n_knots, n_knots // 4, np)
    step = (grid[-1] - grid[0]) / (len(grid) - 1)
    weights = _ratio_weights(step, len(grid), np.float64(signal_df), np.float64(noise_df), np)

    def log_average(table: NDArray, beyond: float) -> NDArray:
        padded = np.concatenate([np.full(len(grid), table[0]), table, np.full(n_knots, beyond)])
        return np.log(np.maximum(np.correlate(padded, weights), _TINY))

    return curve_through(grid[:n_knots], log_average(dropped, 0) - log_average(kept, 1))


def _drop(
    eigenvalues: NDArray, within_df: int, threshold: Any, signal_df: Any, noise_df: Any
) -> DropCurve | AveragedDrop:
    if signal_df is None or noise_df is None:
        raise InputError(
            "The drop probability must describe your model's priors, so state both signal_df and "
            "noise_df. signal_df is np.inf for normal effects, and d for Student t effects with d "
            "degrees of freedom. noise_df is np.inf if the features share one noise variance, and "
            "d if theirs are inverse gamma with shape d / 2. gaussian_program has 3 and 6."
        )
    dfs = {
        name: df if _is_traced(df) else check_number(name, df, above=0, allow_infinite=True)
        for name, df in [("signal_df", signal_df), ("noise_df", noise_df)]
    }
    fixed = partial(_fixed_curve, eigenvalues, within_df)
    if _is_traced(threshold):
        with jax.default_matmul_precision("highest"):  # A GPU would keep only ten bits.
            build = jnp.vectorize(lambda cut: tuple(fixed(cut, jnp)), signature="()->(k),(p,c)")
            return AveragedDrop(DropCurve(*build(as_float(threshold))), **dfs)
    if any(map(_is_traced, dfs.values())):
        curves = [fixed(cut, np) for cut in threshold.flat]
        return AveragedDrop(stack_curves(curves, threshold.shape), **dfs)
    curves = [f_curve(eigenvalues, within_df, cut, **dfs) for cut in threshold.flat]
    return stack_curves(curves, threshold.shape)


def _fixed_curve(eigenvalues: NDArray, within_df: int, threshold: Any, xp: ModuleType) -> DropCurve:
    """The curve for features that all have the same variances."""
    # No average has smoothed this curve, so it needs closer knots.
    grid, *tails = _tabulate(eigenvalues, within_df, threshold, 2 * _N_KNOTS, 0, xp)
    dropped, kept = (xp.log(xp.maximum(tail, xp.finfo(tail.dtype).tiny)) for tail in tails)
    return curve_through(grid, dropped - kept, xp)


def _is_traced(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def _checked(threshold: Any) -> Any:
    """A threshold, or an array of them, as a NumPy array unless it is traced."""
    if _is_traced(threshold):
        return threshold
    if np.size(threshold) == 0:
        raise InputError("threshold is empty.")
    checked = [check_threshold(each) for each in np.ravel(threshold).tolist()]
    return np.reshape(checked, np.shape(threshold))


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


def _tabulate(
    eigenvalues: NDArray, within_df: float, threshold: Any, count: int, beyond: int, xp: ModuleType
) -> tuple[Any, Any, Any]:
    """A grid of log ratios of a feature's own variances; P(F <= threshold) and P(F > threshold)."""
    size = unseen(_size_rule(tuple(eigenvalues)))
    low = -math.log(size.nodes.max()) - _REACH_BELOW
    high = xp.log(xp.maximum(threshold, 1.0) / size.nodes.min()) + _REACH_ABOVE
    grid = low + (high - low) / (count - 1) * np.arange(count + beyond)

    between, within = len(eigenvalues) / 2, within_df / 2
    cut = threshold / (1 + xp.exp(grid)[:, None] * size.nodes)
    odds = cut * between / within
    small = cut < 1  # Compute the smaller tail, and take the other as its complement.
    tail = (special.betainc if xp is np else betainc)(
        xp.where(small, between, within),
        xp.where(small, within, between),
        xp.where(small, odds, 1) / (1 + odds),
    )
    dropped, kept = xp.where(small, tail, 1 - tail), xp.where(small, 1 - tail, tail)
    return grid, dropped @ size.weights, kept @ size.weights


def _lattice(step: float, reach: int, like: Any, xp: ModuleType) -> Any:
    """From ``-reach`` to ``reach`` steps, on an axis before those of `like`."""
    return xp.asarray(step * np.arange(-reach, reach + 1), like.dtype).reshape(-1, *[1] * like.ndim)


def _ratio_weights(step: float, reach: int, signal_df: Any, noise_df: Any, xp: ModuleType) -> Any:
    """The law of log F(noise_df, signal_df) on the lattice."""
    signal_df, noise_df = (xp.minimum(df, _PRACTICALLY_INFINITE) for df in (signal_df, noise_df))
    index = _lattice(1, reach, signal_df, xp)
    # Its mirror image swaps the two. With the smaller first, nothing cancels as the other grows.
    u = step * xp.where(noise_df <= signal_df, index, -index)
    first = xp.where(noise_df <= signal_df, noise_df, signal_df)
    second = xp.where(noise_df <= signal_df, signal_df, noise_df)
    softplus = xp.logaddexp(0, u + xp.log(first) - xp.log(second))
    log_density = first / 2 * u - (first + second) / 2 * softplus
    weights = xp.exp(log_density - log_density.max(axis=0))
    # Both tails are geometric, so each end node can stand for all that lies beyond it.
    decay = -xp.expm1(-step * xp.where(index < 0, noise_df, signal_df) / 2)
    weights = xp.where(abs(index) == reach, weights / decay, weights)

    # For a law that is narrower than the lattice, three nodes match two moments.
    shift, spread = (1 / signal_df - 1 / noise_df) / step, (2 / signal_df + 2 / noise_df) / step**2
    three = xp.where(index == 0, 1 - spread, (abs(index) == 1) * (spread + index * shift) / 2)
    return xp.where(spread < 1, three, weights / weights.sum(axis=0))
