"""What the two binary classifiers share: the screen, the cuts, and the words about alpha."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from hdbayes.core.columns import BLOCK_VALUES, BadValueError
from hdbayes.core.errors import InputError, counted
from hdbayes.core.options import check_choice, check_flag, check_integer, check_number
from hdbayes.core.summary import Summary
from hdbayes.core.types import Matrix, NDArray, Seed
from hdbayes.kernels.chain import Schedule
from hdbayes.models.screened import ScreenedClassifier, Training
from hdbayes.selection.bits import Binarize, Bits, learn_cuts, to_bits
from hdbayes.selection.correlation_score import CorrelationScorer
from hdbayes.selection.survey import Scorer, Screen, Survey


class BinaryFeatureClassifier(ScreenedClassifier):
    """A screened classifier of binary features, whose posterior has a scalar ``alpha``."""

    binarize: Binarize
    num_warmup: int
    num_samples: int
    num_chains: int
    n_jobs: int | None
    random_state: Seed

    cuts_: NDArray | None
    _draws: dict[str, NDArray]
    _predictor: Any

    def summary(self) -> Summary:
        """Describe the screen and the posterior, and list the kept features."""
        summary = super().summary()
        panel = summary.tables["Panel"]
        panel.insert(2, "correlation", self._screened.scores)
        if self.cuts_ is not None:
            panel.insert(3, "cut", self.cuts_.round(12) + 0.0)
        return Summary(summary.notes, summary.tables)

    @abstractmethod
    def _fit_bits(self, bits: Bits, y: NDArray, found: Screen) -> None:
        """Set ``_draws`` and ``_predictor`` from the kept features of the training samples."""

    def _scorer(self, y: NDArray, row_sets: NDArray) -> Scorer:
        return CorrelationScorer(y, row_sets, self.binarize)

    def _check_options(self) -> None:
        super()._check_options()
        if isinstance(self.binarize, str):
            check_choice("binarize, if it is not None or a number,", self.binarize, ["median"])
        elif self.binarize is not None:
            check_number("binarize", self.binarize)
        if self.threshold is not None and self.threshold > 1:
            raise InputError(
                f"threshold is a correlation, from 0 to 1, but it is {self.threshold}."
            )
        check_integer("num_chains", self.num_chains)
        check_flag("progress", self.progress)
        self._schedule()

    def _schedule(self) -> Schedule:
        return Schedule(self.num_warmup, self.num_samples)

    def _fit(self, survey: Survey, training: Training) -> None:
        found = self._screen(survey, training.rows)
        values = survey.values(found.kept, training.rows)
        self.cuts_ = learn_cuts(values, self.binarize)
        self._screened, self.selected_, self.threshold_ = found, found.kept, found.threshold
        self._fit_bits(to_bits(values, self.cuts_), training.y[training.rows], found)

    def _drop_arguments(self, found: Screen) -> dict[str, Any] | None:
        """What a drop probability is built from, or None if there is nothing to correct for."""
        if not self.correct or found.n_dropped == 0:
            return None
        by_count = len(found.kept) > 0 and (self.threshold is None or len(found.kept) == self.k)
        return {
            "class_sizes": found.class_sizes,
            "threshold": found.threshold,
            "tied_share": found.n_tied / found.n_dropped if by_count else None,
        }

    def _predict_kept(self, values: Matrix) -> NDArray:
        values = sparse.csr_array(values) if sparse.issparse(values) else values
        step = max(256, BLOCK_VALUES // max(512, values.shape[1]))
        parts = []
        for start in range(0, values.shape[0], step):
            try:
                bits = to_bits(values[start : start + step], self.cuts_)
            except BadValueError as error:
                raise BadValueError(start + error.row, error.column, error.problem) from None
            parts.append(self._predictor.predict(bits))
        return np.concatenate(parts)

    def _notes(self) -> list[str]:
        notes, n_dropped = [], self._screened.n_dropped
        if self.binarize is not None:
            cut = "its training median" if self.binarize == "median" else f"{self.binarize:g}"
            notes.append(f"A feature counts as 1 above {cut}.")
        if n_dropped:
            notes.append(
                f"The screen dropped {counted(n_dropped, 'feature')} with a correlation of at "
                f"most {self.threshold_:.3f}."
            )
            notes.append(
                "The probabilities allow for that."
                if self.correct
                else "The probabilities ignore that (correct=False), and are too extreme."
            )
        low, median, high = np.quantile(self._draws["alpha"], [0.05, 0.5, 0.95])
        notes.append(
            f"Alpha is {_size(median)} (90% interval {_size(low)} to {_size(high)}). The larger "
            "it is, the less a typical feature tells."
        )
        return notes


def _size(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
