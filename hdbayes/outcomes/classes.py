"""Class labels. A prediction is a row of probabilities."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hdbayes.core.errors import InputError, listing, warn
from hdbayes.core.targets import encode_classes
from hdbayes.core.types import Data, NDArray
from hdbayes.outcomes.base import Outcome
from hdbayes.outcomes.scores import classification_scores, log_losses

_CLASSES_SHOWN = 12
# A classifier has signal if it makes the held-out labels this many times as probable as the class
# frequencies do. One confident miss inflates a standard error, but costs this only what it should.
_SIGNAL_LIKELIHOOD_RATIO = 100.0


@dataclass(frozen=True, eq=False)
class Classes(Outcome):
    """The sorted classes, and each sample's index among them. A class may have no sample."""

    classes: NDArray
    codes: NDArray

    target, baseline_name, loss_name = "classes", "class frequencies", "log loss"

    @classmethod
    def of(cls, y: Data, n_samples: int, *, binary: bool = False) -> Self:
        return cls(*encode_classes(y, n_samples, binary=binary))

    @staticmethod
    def describe(y: NDArray) -> str:
        sizes = [f"{name} ({size:,})" for name, size in sorted(Counter(y).items())]
        more = ", ..." * (len(sizes) > _CLASSES_SHOWN)
        return f"classes {', '.join(sizes[:_CLASSES_SHOWN])}{more}"

    @property
    def y(self) -> NDArray:
        return self.classes[self.codes]

    @property
    def strata(self) -> NDArray:
        return self.codes

    @property
    def sizes(self) -> NDArray:
        return np.bincount(self.codes, minlength=len(self.classes))

    @property
    def frequencies(self) -> NDArray:
        """Each class's share, with one sample added to each so that none is impossible."""
        return (self.sizes + 1) / (len(self.codes) + len(self.classes))

    def take(self, rows: NDArray) -> Self:
        return replace(self, codes=self.codes[rows])

    def predicted_by(self, model: Any, X: Data) -> NDArray:
        probabilities = np.zeros((len(self), len(self.classes)))
        probabilities[:, np.searchsorted(self.classes, model.classes_)] = model.predict_proba(X)
        return probabilities

    def baseline(self, training: Self) -> NDArray:
        return np.tile(training.frequencies, (len(self), 1))

    def losses(self, predictions: NDArray) -> NDArray:
        return log_losses(predictions, self.codes)

    def scores(self, predictions: NDArray) -> dict[str, float]:
        return classification_scores(predictions, self.codes)

    def is_copied_by(self, values: NDArray) -> bool:
        n_pairs = len(set(zip(values.tolist(), self.codes.tolist(), strict=True)))
        return n_pairs == len(np.unique(values)) == len(np.unique(self.codes))

    def check_folds(self, training_rows: Sequence[NDArray]) -> None:
        seen = np.array([self.take(rows).sizes > 0 for rows in training_rows])
        if seen.sum(axis=1).min() < 2:
            raise InputError(
                "One fold would learn from a single class, because the groups or blocks coincide "
                "with the classes. Such data cannot be cross-validated."
            )
        if not seen.all():
            warn(
                f"One fold holds every sample of {listing(self.classes[~seen.all(axis=0)])}, so "
                "its model cannot learn that class, and scores badly there."
            )

    def has_signal(self, gain: float, error: float, n_independent: int) -> bool:
        return bool(gain * n_independent > np.log(_SIGNAL_LIKELIHOOD_RATIO))
