"""Round shapes up to a few sizes, because compiling costs more than computing."""

import numpy as np
from numpy.typing import ArrayLike

from hdbayes.core.types import NDArray


def bucket(size: int, smallest: int = 32, steps_per_doubling: int = 1) -> int:
    """The padded length for an axis. More steps waste less work and compile more often.

    >>> bucket(5), bucket(130), bucket(130, steps_per_doubling=4)
    (32, 256, 160)
    """
    if size <= smallest:
        return smallest
    step = max(1, (1 << (int(size) - 1).bit_length()) // (2 * steps_per_doubling))
    return -(-int(size) // step) * step


def pad(array: ArrayLike, *lengths: int, value: float = 0) -> NDArray:
    """Extend the leading axes of an array to the given lengths.

    >>> pad([True, True], 4)
    array([ True,  True, False, False])
    """
    array = np.asarray(array)
    padded = np.full(lengths + array.shape[len(lengths) :], value, dtype=array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded
