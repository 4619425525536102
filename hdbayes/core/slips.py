"""Values that were mistyped, or that stand for "not measured"."""

import numpy as np

from hdbayes.core.types import NDArray

_NINES = [sign * (10**digits - 1) for sign in (-1, 1) for digits in range(2, 9)]
_FEWEST_LEVELS = 10


def find_wild(values: NDArray) -> NDArray:
    """Which numbers lie too far beyond the rest to be of their kind. NaN is never wild.

    A few values are wild if they are many times as far from the middle as the next one is: the
    fewer the values, and the longer the tail that leads up to them, the more times. A code such as
    999 need only be three times as far, however many samples have it.

    >>> find_wild(np.array([61, 45, 999, 70, np.nan, 52])).nonzero()[0].tolist()
    [2]
    """
    wild = np.zeros(len(values), bool)
    for sign in (1.0, -1.0):
        signed = sign * values
        levels = np.unique(signed[np.isfinite(signed)])[::-1]  # Ties would hide the spread.
        for count in range(1, min(2 + len(levels) // 10, len(levels) - 1, 20)):
            last, rest = levels[count - 1], levels[count:]
            low, middle, high = np.quantile(rest, [0.25, 0.5, 0.75])
            reach, beyond = rest[0] - middle, signed >= last
            if last in _NINES:
                limit = 3.0
            elif len(rest) >= _FEWEST_LEVELS and beyond.sum() <= 1 + len(values) // 10:
                limit = max(4, (2 * reach / (high - low)) ** 1.25) * (1 + 50 / len(rest))
            else:
                continue
            wild |= beyond & (last - middle > limit * reach)
    return wild
