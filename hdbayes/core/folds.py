"""Assigning samples to folds, for outer and inner validation alike."""

import numpy as np

from hdbayes.core.types import NDArray

DEFAULT_FOLDS = 5


def assign_folds(
    strata: NDArray,
    n_folds: int = DEFAULT_FOLDS,
    *,
    groups: NDArray | None = None,
    rng: np.random.Generator | None = None,
) -> NDArray:
    """Give each sample a fold: its rank within its class, modulo `n_folds`.

    With `groups`, whole groups are dealt out instead, to keep the classes as even as they can
    be. With `rng`, the samples are shuffled first. Small data can leave a fold empty.

    >>> assign_folds(np.array([0, 0, 0, 1, 1, 1]), 2)
    array([0, 1, 0, 0, 1, 0])
    """
    order = np.arange(len(strata)) if rng is None else rng.permutation(len(strata))
    folds = np.empty(len(strata), dtype=np.intp)
    if groups is not None:
        folds[order] = _deal_groups(strata[order], groups[order], n_folds)
        return folds
    for stratum in np.unique(strata):
        members = order[strata[order] == stratum]
        folds[members] = np.arange(len(members)) % n_folds
    return folds


def _deal_groups(strata: NDArray, groups: NDArray, n_folds: int) -> NDArray:
    """Largest group first, each to the fold that holds least of its classes."""
    _, first_seen, group_of = np.unique(groups, return_index=True, return_inverse=True)
    counts = np.zeros((len(first_seen), strata.max() + 1))
    np.add.at(counts, (group_of, strata), 1)
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    held = np.zeros((n_folds, counts.shape[1]))
    fold_of = np.empty(len(counts), dtype=np.intp)
    for group in np.lexsort((first_seen, -counts.sum(axis=1))):
        crowding = (held @ shares[group]).round(12)
        fold_of[group] = np.lexsort((held.sum(axis=1).round(12), crowding))[0]
        held[fold_of[group]] += shares[group]
    return fold_of[group_of]
