"""What every outcome can do, and the data that go with one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from scipy import linalg, special

from hdbayes.core.types import Data, NDArray
from hdbayes.outcomes.intervals import Estimate, group_totals


class Outcome(ABC):
    """The checked outcomes of some samples. Its predictions are arrays with a row a sample."""

    #: The `target` of `read_study`, what the baseline is called, and what the loss is called.
    target: ClassVar[str]
    baseline_name: ClassVar[str]
    loss_name: ClassVar[str]
    #: Whether a sample's loss is 0 when it is predicted perfectly, as no log density is.
    loss_has_zero: ClassVar[bool] = False
    #: Whether a few samples can gain without limit, and so fool a likelihood ratio.
    gain_is_unbounded: ClassVar[bool] = False
    #: How the command line names it.
    flags: ClassVar[str] = "--label"
    #: The score of how well samples are ranked, if there is one. Chance gives 0.5.
    ranking_name: ClassVar[str | None] = None

    @classmethod
    @abstractmethod
    def of(cls, y: Data, n_samples: int) -> Self:
        """Check and encode what a user passed as `y`."""

    @classmethod
    def of_new(cls, y: Data, n_samples: int, model: Any) -> Self:
        """The same for samples that are to judge a fitted model."""
        return cls.of(y, n_samples)

    @staticmethod
    @abstractmethod
    def describe(y: NDArray) -> str:
        """A phrase about a study's `y`."""

    @property
    @abstractmethod
    def y(self) -> NDArray:
        """The outcomes as ``fit`` takes them."""

    @abstractmethod
    def take(self, rows: NDArray) -> Self:
        """The outcomes of some rows."""

    def as_modelled_by(self, model: Any) -> Self:
        """These outcomes on a fitted model's scale, or the scale alone could beat the baseline."""
        return self

    @abstractmethod
    def predicted_by(self, model: Any, X: Data) -> NDArray:
        """A fitted model's predictions of these samples, with all that scoring needs."""

    @abstractmethod
    def baseline(self, training: Self) -> NDArray:
        """The same, for a guess that knows the training outcomes and no feature."""

    @abstractmethod
    def losses(self, predictions: NDArray) -> NDArray:
        """Each sample's minus log likelihood."""

    @abstractmethod
    def divergence(self, predictions: NDArray, others: NDArray) -> float:
        """The mean loss that other predictions would add, if the first ones were true."""

    @abstractmethod
    def scores(self, predictions: NDArray) -> dict[str, float]:
        """The scores over all samples, by name."""

    @abstractmethod
    def estimates(self, predictions: NDArray, groups: NDArray | None) -> dict[str, Estimate]:
        """Those scores and the calibration line, with intervals."""

    def ranking(self, predictions: NDArray, groups: NDArray | None) -> Estimate:
        """The score called `ranking_name`."""
        return Estimate()

    @abstractmethod
    def is_copied_by(self, values: NDArray) -> bool:
        """Whether a column of numbers or codes is this outcome under another name."""

    @abstractmethod
    def as_columns(self) -> NDArray:
        """(samples, a few) numbers, on which to regress a feature."""

    @property
    def basis(self) -> NDArray:
        """Those columns, centred and made orthonormal."""
        columns = self.as_columns()
        return linalg.orth(columns - columns.mean(axis=0), rcond=1e-8)

    def chance_of(self, values: NDArray, groups: NDArray | None = None) -> NDArray:
        """The p value of each column's going with this outcome, by a score test."""
        basis, centred = self.basis, values - values.mean(axis=0)
        variance = np.maximum(centred.var(axis=0), 1e-300)
        if groups is not None:
            together = sum(
                (group_totals(centred * b[:, None], groups) ** 2).sum(0) for b in basis.T
            )
            variance *= np.fmax(together / (np.sum(basis**2, axis=1) @ centred**2), 1)
        return special.chdtrc(basis.shape[1], np.sum((basis.T @ centred) ** 2, axis=0) / variance)

    @property
    def strata(self) -> NDArray:
        """Codes that folds spread evenly."""
        return np.zeros(len(self), np.intp)

    def check_folds(self, training_rows: Sequence[NDArray]) -> None:  # noqa: B027
        """Refuse or warn of folds that cannot learn this outcome."""

    @property
    def can_be_learned(self) -> bool:
        """Whether an inner fold with only these samples is worth a fit."""
        return True

    @property
    def varies(self) -> bool:
        """Whether these samples differ in outcome. If not, they say nothing of signal."""
        return len(np.unique(self.y)) > 1

    def n_independent(self, gain: float, error: float, groups: NDArray | None) -> int:
        """How many samples' worth of evidence a mean gain over the baseline is."""
        return len(self)

    def __len__(self) -> int:
        return len(self.y)


def is_linear_copy(first: NDArray, second: NDArray) -> bool:
    """Whether two columns that vary differ only in their unit and origin."""
    varied = np.ptp(first * 1.0) > 0 and np.ptp(second * 1.0) > 0
    return bool(varied and abs(np.corrcoef(first, second)[0, 1]) > 1 - 1e-6)
