"""Class labels. A prediction is a row of probabilities."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

import hdbayes.outcomes.intervals as intervals
from hdbayes.core.errors import InputError, listing, warn
from hdbayes.core.targets import encode_classes, one_per_sample
from hdbayes.core.types import Data, NDArray
from hdbayes.outcomes.base import Outcome
from hdbayes.outcomes.class_scores import auc_estimate
from hdbayes.outcomes.intervals import Estimate
from hdbayes.outcomes.scores import classification_scores, log_losses

_CLASSES_SHOWN = 12


@dataclass(frozen=True, eq=False)
class Classes(Outcome):
    """The sorted classes, and each sample's index among them. A class may have no sample."""

    classes: NDArray
    codes: NDArray

    target, baseline_name, loss_name = "classes", "class frequencies", "log loss"
    ranking_name, loss_has_zero = "auc", True

    @classmethod
    def of(cls, y: Data, n_samples: int, *, binary: bool = False) -> Self:
        return cls(*encode_classes(y, n_samples, binary=binary))

    @classmethod
    def of_new(cls, y: Data, n_samples: int, model: Any) -> Self:
        labels, classes = one_per_sample("y", y, n_samples), np.asarray(model.classes_)
        codes = pd.Index(classes, dtype=object).get_indexer(labels.astype(object))
        if (codes < 0).any():  # A file's labels are text, whatever the model was fitted to.
            codes = pd.Index(classes.astype(str)).get_indexer(labels.astype(str))
        if (codes < 0).any():
            raise InputError(
                f"The model has no class {listing(pd.unique(labels[codes < 0]))}; it has "
                f"{listing(classes, 12)}. Spell the labels alike, or use --drop-classes."
            )
        return cls(classes, codes)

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

    @property
    def can_be_learned(self) -> bool:
        return len(self.codes) > int(np.count_nonzero(self.sizes)) > 1

    def take(self, rows: NDArray) -> Self:
        return replace(self, codes=self.codes[rows])

    def predicted_by(self, model: Any, X: Data) -> NDArray:
        probabilities = np.zeros((len(self), len(self.classes)))
        probabilities[:, pd.Index(self.classes).get_indexer(model.classes_)] = model.predict_proba(
            X
        )
        return probabilities

    def baseline(self, training: Self) -> NDArray:
        return np.tile(training.frequencies, (len(self), 1))

    def losses(self, predictions: NDArray) -> NDArray:
        return log_losses(predictions, self.codes)

    def divergence(self, predictions: NDArray, others: NDArray) -> float:
        return float(special.rel_entr(predictions, others).sum(axis=1).mean())

    def scores(self, predictions: NDArray) -> dict[str, float]:
        return classification_scores(predictions, self.codes)

    def estimates(self, predictions: NDArray, groups: NDArray | None) -> dict[str, Estimate]:
        """The scores of the probabilities. Those of the calls depend on a rule."""
        truth = self.codes[:, None] == np.arange(len(self.classes))
        each = {
            "log_loss": self.losses(predictions),
            "expected_log_loss": special.entr(predictions).sum(axis=1),
            "brier": ((predictions - truth) ** 2).sum(axis=1),
        }
        means = {name: intervals.of_mean(v, groups).clipped(0, np.inf) for name, v in each.items()}
        return means | {"auc": self.ranking(predictions, groups)}

    def ranking(self, predictions: NDArray, groups: NDArray | None) -> Estimate:
        return auc_estimate(predictions, self.codes, groups)

    def as_columns(self) -> NDArray:
        return 1.0 * (self.codes[:, None] == np.arange(len(self.classes)))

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

    def n_independent(self, gain: float, error: float, groups: NDArray | None) -> int:
        """A group counts as one sample, unless it holds several classes and the groups agree."""
        if groups is None:
            return len(self)
        sizes = np.unique(groups, return_counts=True)[1]
        mixed = pd.Series(self.codes).groupby(groups).nunique().to_numpy() > 1
        agree = len(sizes) > 1 and gain > intervals.critical_value(groups) * error
        return int(np.where(mixed & agree, sizes, 1).sum())
