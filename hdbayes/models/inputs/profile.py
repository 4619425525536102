"""The training distribution of the kept features, for the panel table and the plots."""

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
    low: NDArray  # the range, widened to whole spreads from the mean so that it is no one's value
    high: NDArray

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
    profile = Profile(np.bincount(y, minlength=n_classes), table[:-3], spread, low, high)
    low, high = (rounded_outwards(end, profile.mean, spread) for end in (low, high))
    return profile._replace(low=low, high=high)


def rounded_outwards(end: NDArray, mean: NDArray, spread: NDArray, margin: float = 0.0) -> NDArray:
    """The nearest whole number of spreads from the mean that lies `margin` spreads beyond `end`.

    >>> rounded_outwards(np.array([7.3, 14.9]), np.array(10.0), np.array(2.0)).tolist()
    [6.0, 16.0]
    """
    steps = (end - mean) / np.where(spread > 0, spread, np.inf)
    return mean + spread * np.sign(steps) * np.ceil(abs(steps) + margin)


def _mean(values: NDArray, axis: int) -> NDArray:
    """`numpy.nanmean`, without its warning where everything is missing."""
    if len(values) and not np.isnan(means := values.mean(axis=axis)).any():
        return means
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=axis) / (~np.isnan(values)).sum(axis=axis)
