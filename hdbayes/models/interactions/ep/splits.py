"""Several classes as a tree of two-way choices, each with one logit."""

import numpy as np
from scipy import special

from hdbayes.core.errors import listing
from hdbayes.core.types import NDArray

_BALANCE = 0.01  # The worth of an even split, which keeps the tree shallow where classes are alike.


def split_classes(y: NDArray, n_classes: int, context: NDArray) -> NDArray:
    """Part the classes in two, again and again, by the symbols of `context` that go with them.

    Classes that stay together share their coefficients for longer, so they should be alike. Each
    row of the result is a split: 1 for the classes that its logit favours, -1 for their rivals,
    and 0 for the rest. The first split holds every class.

    >>> split_classes(np.array([0, 1, 1, 2]), 3, np.array([[0], [1], [1], [0]])).tolist()
    [[1, -1, 1], [-1, 0, 1]]
    """
    tallies = []
    for symbols in context.T:
        cells = symbols.astype(np.intp) * n_classes + y
        tallies.append(np.bincount(cells, minlength=(symbols.max() + 1) * n_classes))
    together = np.concatenate(tallies).reshape(-1, n_classes).T
    sides, waiting = [], [np.arange(n_classes)]
    while waiting:
        classes = waiting.pop(0)
        favoured = _part(together[classes])
        favoured = favoured == favoured[-1]
        sides.append(np.zeros(n_classes, np.int8))
        sides[-1][classes] = np.where(favoured, 1, -1)
        waiting += [part for part in (classes[favoured], classes[~favoured]) if len(part) > 1]
    return np.array(sides)


def _part(table: NDArray) -> NDArray:
    """Rank a table's rows by correspondence analysis, and cut where most information is kept."""
    table = table[:, table.any(axis=0)]
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    expected = np.outer(rows, columns / columns.sum())
    axis = np.linalg.svd((table - expected) / np.sqrt(expected), full_matrices=False)[0][:, 0]
    ranked = np.argsort(axis / np.sqrt(rows), kind="stable")
    before = np.cumsum(table[ranked], axis=0)[:-1]
    worth = 0.0
    for part in (before, columns - before):
        size = part.sum(axis=1)
        worth += special.xlogy(part, part).sum(axis=1) - (1 + _BALANCE) * special.xlogy(size, size)
    return np.isin(np.arange(len(table)), ranked[: 1 + np.argmax(worth)])


def name_splits(sides: NDArray, classes: NDArray) -> NDArray:
    """Each split in words.

    >>> name_splits(np.array([[-1, 1, -1]]), np.array(["a", "b", "c"])).tolist()
    ["'b' vs 'a', 'c'"]
    """
    names = [
        f"{listing(classes[side > 0], 3)} vs {listing(classes[side < 0], 3)}" for side in sides
    ]
    return np.array(names, dtype=object)
