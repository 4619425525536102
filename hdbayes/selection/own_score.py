"""A score that the user supplies, as the survey needs it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from hdbayes.core.columns import dense
from hdbayes.core.errors import InputError
from hdbayes.core.types import Matrix, NDArray

Score: TypeAlias = Callable[[NDArray, NDArray], Any]

_HUGE = 1e300  # An infinite score would spoil the arithmetic of ties.


@dataclass(frozen=True)
class OwnScorer:
    """Calls ``score(block, y)`` on dense float64 blocks."""

    score: Score
    y: NDArray

    def __call__(self, block: Matrix, depth: int | None = None) -> NDArray:
        # A copy, so that a score which works in place leaves the data alone.
        result = self.score(np.array(dense(block), np.float64), self.y)
        # scikit-learn's and SciPy's tests return p-values beside the scores.
        scores = np.asarray(result[0] if isinstance(result, tuple) else result, np.float64)
        if scores.shape != block.shape[1:]:
            raise InputError(
                f"score(block, y) must return one number for each column, but for a block of "
                f"shape {block.shape} it returned shape {scores.shape}."
            )
        return np.clip(scores, -_HUGE, _HUGE)[None]
