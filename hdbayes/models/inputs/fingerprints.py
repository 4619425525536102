"""Knowing a sample again by its values, under any id, without keeping them."""

import hashlib
from numbers import Real

import numpy as np
import pandas as pd
from scipy import stats

from hdbayes.core.columns import Aligned, dense
from hdbayes.core.types import Data, NDArray
from hdbayes.models.protocol import Model

_FEATURES, _MOST_SAMPLES = 50, 50_000
_CHANCE = 1e-3


def fingerprints(inputs: Data, width: int | None = _FEATURES) -> NDArray:
    """A 48-bit hash of each row, to five digits, so that saving a file again does not change it."""
    cells = (
        dense(inputs.source[:, :width])
        if isinstance(inputs, Aligned)
        else pd.DataFrame(inputs).iloc[:, :width].to_numpy()
    )
    if cells.dtype.kind not in "biuf" or not cells.size:
        texts = (
            [f"{c + 0.0:.5g}" if isinstance(c, Real) else str(c) for c in row] for row in cells
        )
        rows = map(" ".join, texts)
    else:
        rows = map(" ".join(["{:.5g}"] * cells.shape[1]).format, *(cells + 0.0).T.tolist())
    return np.array([int(hashlib.sha256(row.encode()).hexdigest()[:12], 16) for row in rows])


def of_training(inputs: Data, groups: NDArray | None) -> NDArray | None:
    """Sorted, so that they keep no order; and one for copies within a group."""
    if inputs.shape[0] > _MOST_SAMPLES or inputs.shape[1] == 0:
        return None
    hashes = fingerprints(inputs)
    return np.sort(hashes) if groups is None else np.unique(np.c_[hashes, groups], axis=0)[:, 0]


def already_seen(model: Model, inputs: Data) -> NDArray:
    """Which samples a model has learned from, in its fit or in a recalibration.

    A few bits or genotypes agree by chance, as often as they did between training samples. Then
    only more agreement than that counts.
    """
    fit, seen = model.fitted, np.zeros(inputs.shape[0], bool)
    if fit.trained_on is not None:
        matches = np.isin(
            fingerprints(inputs if model.traits.selects else model.model_inputs(inputs)),
            fit.trained_on,
        )
        by_chance = pd.Index(fit.trained_on).duplicated(keep=False).mean()
        seen |= matches & (stats.binom.sf(matches.sum() - 1, len(seen), by_chance) < _CHANCE)
    return (
        seen if fit.tuned_on is None else seen | np.isin(fingerprints(inputs, None), fit.tuned_on)
    )
