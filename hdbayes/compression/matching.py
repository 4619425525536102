"""What the two ways of grouping have in common."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hdbayes.core.types import Matrix, NDArray


class Match(NamedTuple):
    """How the patterns of some rows fall into the groups of the training cases.

    Attributes
    ----------
    whole : sparse array of bool, (rows, groups)
        Where a row matches every pattern of a group.
    rows, groups : ndarray of int, (splits,)
        Where a row matches only some of them, sorted by row and then by group.
    matched : ndarray, (splits, order + 1)
        How many of each order it matches there.
    unseen : ndarray, (rows, order + 1)
        The number of each row's patterns that no training case matches.
    """

    whole: Matrix
    rows: NDArray
    groups: NDArray
    matched: NDArray
    unseen: NDArray


class Families(NamedTuple):
    """Groups that other groups partition. No group is in two families of one round.

    Adding a number to a parent's sum and taking it from its children's changes no logit.
    Each family's members are adjacent, with the parent first.
    """

    members: NDArray
    sizes: NDArray


def indicator(rows: NDArray, columns: NDArray, shape: tuple[int, int]) -> Matrix:
    """A sparse array that is true at the given places."""
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)


def look_up(keys: NDArray, values: NDArray, wanted: NDArray, absent: int) -> NDArray:
    """The value of each wanted key among sorted keys."""
    if len(keys) == 0:
        return np.full(len(wanted), absent)
    place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[place] == wanted, values[place], absent)


def pair_key(group: NDArray, code: NDArray) -> NDArray:
    """One sortable integer for a group and a symbol's code. An unseen code is in no pair."""
    return (group.astype(np.int64) << 32) + code
