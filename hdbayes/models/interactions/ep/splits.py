"""Several classes as a tree of two-way choices, each with one logit."""

import numpy as np

from hdbayes.core.errors import listing
from hdbayes.core.types import NDArray


def split_classes(y: NDArray, n_classes: int) -> NDArray:
    """Halve the classes by frequency, again and again.

    Each row of the result is a split: 1 for the classes that its logit favours, -1 for their
    rivals, and 0 for the rest. The first split holds every class.

    >>> split_classes(np.array([0, 1, 1, 1, 2, 2]), 3).tolist()
    [[-1, 1, -1], [-1, 0, 1]]
    """
    sizes = np.bincount(y, minlength=n_classes)
    sides, waiting = [], [np.argsort(-sizes, kind="stable") if n_classes > 2 else np.array([1, 0])]
    while waiting:
        classes = waiting.pop(0)
        total = np.cumsum(sizes[classes])
        halves = np.split(classes, [1 + np.abs(total[:-1] - total[-1] / 2).argmin()])
        side = np.zeros(n_classes, np.int8)
        side[halves[0]], side[halves[1]] = 1, -1
        sides.append(side)
        waiting += [half for half in halves if len(half) > 1]
    return np.array(sides)


def name_splits(sides: NDArray, classes: NDArray) -> NDArray:
    """Each split in words.

    >>> name_splits(np.array([[-1, 1, -1]]), np.array(["a", "b", "c"])).tolist()
    ["'b' vs 'a', 'c'"]
    """
    names = [
        f"{listing(classes[side > 0], 3)} vs {listing(classes[side < 0], 3)}" for side in sides
    ]
    return np.array(names, dtype=object)
