"""Quantiles of mixtures of t or normal laws.

The distribution function is the cost. Its derivatives are cheap once the density is known, so each
evaluation gives a Taylor polynomial, whose root is nearly always the answer already.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special, stats

from hdbayes.core.types import NDArray

_DEGREE = 5
# Within this many scales of the narrowest component, the polynomial's root is good to about 1e-9.
_REACH = 0.05
_MOST_STEPS = 200
_TABLE_END, _TABLE_STEPS = 8, 512
# Values worked on at once, so that they stay in the processor's cache.
_CACHE_VALUES = 2**15


def central_interval(
    weights: NDArray, location: NDArray, scale: NDArray, df: float, *, tail: float
) -> NDArray:
    """The (rows, 2) points with the probability `tail` below and above them.

    `location` and `scale` have the shape (components, rows).
    """
    df = float(df)
    standard = stats.t.ppf(tail, df)
    if len(weights) == 1:
        return location.T + scale.T * [standard, -standard]
    ends = np.empty((location.shape[1], 2))
    height = max(4, _CACHE_VALUES // len(weights))
    for start in range(0, len(ends), height):
        rows = slice(start, start + height)
        offset, spread = (np.array(each[:, rows].T, float, order="C") for each in (location, scale))
        centre, unit = offset @ weights, np.maximum(spread.max(axis=1), 1e-150)
        offset = (offset - centre[:, None]) / unit[:, None]
        spread = np.maximum(spread / unit[:, None], 1e-12)
        # The upper end is the lower end of the mirror image, where a small tail keeps its digits.
        for side, sign in enumerate([1, -1]):
            lower = _lower_quantile(weights, sign * offset, spread, df, tail, standard)
            ends[rows, side] = centre + sign * unit * lower
    return ends


def _lower_quantile(
    weights: NDArray, location: NDArray, scale: NDArray, df: float, tail: float, standard: float
) -> NDArray:
    """For (rows, components) laws around zero. Bisection takes over where a step would stray."""
    own = location + scale * standard
    low, high, reach = own.min(axis=1), own.max(axis=1), _REACH * scale.min(axis=1)
    x = np.clip(standard * np.sqrt((location**2 + scale**2) @ weights), low, high)
    found, rows, last_move = np.empty_like(x), np.arange(len(x)), high - low
    for _ in range(_MOST_STEPS):
        with np.errstate(over="ignore", invalid="ignore"):  # A very narrow component overflows.
            series = _taylor_series(weights, x[:, None] - location, 1 / scale, df)
        series[0] -= tail
        low, high = np.where(series[0] < 0, [x, high], [low, x])
        step = _nearest_root(series, reach)
        arrived = np.abs(step) <= reach
        sound = (low < x + step) & (x + step < high) & (np.abs(step) < last_move / 2)
        step = np.where(arrived | sound, step, (low + high) / 2 - x)
        found[rows] = x = np.clip(x + step, low, high)
        going = ~arrived & (high - low > 1e-14 * (1 + np.abs(x)))
        if not going.any():
            break
        rows, x, low, high, reach, last_move, location, scale = (
            each[going] for each in (rows, x, low, high, reach, np.abs(step), location, scale)
        )
    return found


def _taylor_series(weights: NDArray, offset: NDArray, precision: NDArray, df: float) -> NDArray:
    """The (powers, rows) coefficients of the mixture's distribution function around a point."""
    z = offset * precision
    below, density, decay = _standard_law(z, df)
    series = [below @ weights, (derivative := density * precision) @ weights]
    # The higher terms are small, so float32 is ample for them.
    before, derivative = np.zeros(1, np.float32), derivative.astype(np.float32)
    slope = (decay * precision).astype(np.float32)
    curvature = (precision * precision / (1 if np.isinf(df) else 1 + z * z / df)).astype(np.float32)
    # Differentiating (df + z^2) f' = -(df + 1) z f gives each derivative from the two before it.
    for k in range(_DEGREE - 1):
        following = slope * derivative
        following *= -1 - 2 * k / (df + 1)
        if k:
            before *= curvature
            before *= k + k * k / df
            following -= before
        before, derivative = derivative, following
        series.append(derivative @ weights.astype(np.float32) / math.factorial(k + 2))
    return np.array(series)


def _standard_law(z: NDArray, df: float) -> tuple[NDArray, NDArray, NDArray]:
    """The distribution function, the density, and the rate at which the log density falls."""
    if np.isinf(df):
        density, decay = np.exp(-0.5 * z * z) * (2 * math.pi) ** -0.5, z
    else:
        base = 1 + z * z / df
        peak = special.poch(df / 2, 0.5) / math.sqrt(df * math.pi)
        density, decay = peak * np.exp(-(df + 1) / 2 * np.log(base)), (1 + 1 / df) * z / base
    # SciPy's distribution functions are slow, so go from the nearest entry of a table.
    node = np.rint(np.clip(z, -_TABLE_END, _TABLE_END) * _TABLE_STEPS)
    gap = z - node * (1 / _TABLE_STEPS)
    below = _table(df).take(node.astype(np.intp) + _TABLE_END * _TABLE_STEPS)
    below += density * gap * (1 + 0.5 * decay * gap)
    if (beyond := np.abs(z) > _TABLE_END).any():
        below[beyond] = special.stdtr(df, z[beyond])
    return below, density, decay


@lru_cache(maxsize=8)
def _table(df: float) -> NDArray:
    return special.stdtr(
        df, np.linspace(-_TABLE_END, _TABLE_END, 2 * _TABLE_END * _TABLE_STEPS + 1)
    )


def _nearest_root(series: NDArray, reach: NDArray) -> NDArray:
    """Newton's step, polished on the whole polynomial where that is short enough to trust."""
    powers = np.arange(len(series))[:, None]
    with np.errstate(all="ignore"):  # Between far components the density underflows.
        root = newton = -series[0] / series[1]
        for _ in range(3):
            terms = root**powers
            root = root - (series * terms).sum(0) / (powers[1:] * series[1:] * terms[:-1]).sum(0)
    return np.where((np.abs(newton) <= 4 * reach) & np.isfinite(root), root, newton)
