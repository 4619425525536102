"""The training distribution of the kept features, for the panel table and for checking batches."""

from typing import NamedTuple

import numpy as np

from hdbayes.core.archive import record
from hdbayes.core.columns import BLOCK_VALUES, dense
from hdbayes.core.types import Matrix, NDArray
from hdbayes.outcomes import Classes, Outcome


@record("profile")
class Profile(NamedTuple):
    """Plain statistics of each kept feature, free of any model."""

    class_sizes: NDArray  # (classes,)
    class_means: NDArray  # (classes, features)
    spread: NDArray  # standard deviation over all samples
    low: NDArray
    high: NDArray
    farthest: float  # the largest `distance` of a training sample

    @property
    def mean(self) -> NDArray:
        """Each feature's mean over all samples."""
        sizes = self.class_sizes[:, None] * ~np.isnan(self.class_means)
        return np.nansum(sizes * self.class_means, axis=0) / np.maximum(sizes.sum(axis=0), 1)

    def directions(self, classes: NDArray) -> list[str]:
        """For each feature, the class that stands furthest from the others, and on which side."""
        means = np.where(np.isnan(self.class_means), _mean(self.class_means, 0), self.class_means)
        gaps = means - np.median(means, axis=0)
        down = -gaps.min(axis=0) > gaps.max(axis=0) * (1 + 1e-9)
        standing = classes[np.where(down, gaps.argmin(axis=0), gaps.argmax(axis=0))]
        return [f"{'down' if d else 'up'} in {c}" for d, c in zip(down, standing, strict=True)]

    def distance(self, values: Matrix) -> NDArray:
        """Each sample's RMS distance from the nearest class mean, in units of `spread`."""
        step = max(1, BLOCK_VALUES // max(1, values.shape[1]))
        scale = np.where(self.spread > 0, self.spread, np.nan)
        nearest = []
        for start in range(0, values.shape[0], step):
            rows = dense(values[start : start + step])
            squares = [_mean(((rows - m) / scale) ** 2, axis=1) for m in self.class_means]
            nearest.append(np.fmin.reduce(squares))
        return np.sqrt(np.nan_to_num(np.concatenate(nearest)))


def profile_features(values: Matrix, outcome: Outcome) -> Profile:
    """Summarise training values, a block of columns at a time so that sparse data stay small."""
    y, n_classes = np.zeros(len(outcome), np.intp), 1
    if isinstance(outcome, Classes):
        y, n_classes = outcome.codes, len(outcome.classes)
    step = max(1, BLOCK_VALUES // len(y))
    blocks = []
    for start in range(0, max(1, values.shape[1]), step):
        block = dense(values[:, start : start + step])
        means = [_mean(block[y == code], axis=0) for code in range(n_classes)]
        spread = np.sqrt(_mean((block - _mean(block, axis=0)) ** 2, axis=0))
        blocks.append(np.stack([*means, spread, np.fmin.reduce(block), np.fmax.reduce(block)]))
    table = np.hstack(blocks)
    spread, low, high = table[-3:]
    profile = Profile(np.bincount(y, minlength=n_classes), table[:-3], spread, low, high, 0.0)
    return profile._replace(farthest=float(profile.distance(values).max()))


def _mean(values: NDArray, axis: int) -> NDArray:
    """`numpy.nanmean`, without its warning where everything is missing."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=axis) / (~np.isnan(values)).sum(axis=axis)
