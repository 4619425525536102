"""What the two binary classifiers share: the screen, the cuts, and the words about alpha."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from hdbayes.core.archive import record
from hdbayes.core.columns import BadValueError, Columns
from hdbayes.core.errors import InputError, counted
from hdbayes.core.options import check_choice, check_number
from hdbayes.core.types import Data, Matrix, NDArray
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.arviz_groups import class_codes
from hdbayes.models.binary.predictive import NaiveBayes
from hdbayes.models.citations import LI_2007
from hdbayes.models.links.softmax import as_evidence
from hdbayes.models.pipeline.screened import ScreenedClassifier, ScreenedMethod
from hdbayes.models.pipeline.stages import Calibration, Choice
from hdbayes.models.pipeline.training import Training
from hdbayes.models.protocol import Traits
from hdbayes.models.state import stored
from hdbayes.selection.bits import Binarize, Bits, learn_cuts, to_bits
from hdbayes.selection.correlation_score import CorrelationScorer
from hdbayes.selection.survey import Scorer, Screen
from hdbayes.selection.totals import share_one_rate, typical_totals

T = TypeVar("T")


@record("binary.state")
class BinaryState(NamedTuple):
    """What a fit learned."""

    screen: Screen
    cuts: NDArray | None
    draws: dict[str, NDArray]
    predictor: Any
    sample_stats: dict[str, NDArray] | None = None
    seed: int = 0
    y: NDArray | None = None

    def scores(self, values: Matrix, design: NDArray) -> NDArray:
        bits = to_bits(values, self.cuts)
        if isinstance(self.predictor, NaiveBayes):
            return as_evidence(self.predictor.log_likelihood(bits))
        return as_evidence(np.log(self.predictor.predict(bits) / (self.screen.class_sizes + 1)).T)


class BinaryMethod(ScreenedMethod):
    """The screen goes by correlation with the class, and the covariates enter by the link."""

    def scorer(self, training: Training, row_sets: NDArray) -> Scorer:
        return CorrelationScorer(training.outcome.codes, row_sets, self.model.binarize)

    def fit(self, training: Training, fold: Training, size: int | None) -> Sequence[Choice]:
        return [self._choice(fold, size, is_inner=True)]

    def finish(self, training: Training, size: int | None, inner: Calibration) -> Choice:
        return self._choice(training, size, is_inner=False)

    def _choice(self, training: Training, size: int | None, *, is_inner: bool) -> Choice:
        model, found = copy(self.model).set_params(k=size), self.screen(training, size)
        sampling = Sampling.of(model, model._engines)
        values, y = self.survey.values(found.kept, training.rows), training.seen.codes
        cuts = learn_cuts(values, model.binarize)
        draws, predictor, stats = model._fit_bits(
            to_bits(values, cuts), y, found, sampling, is_inner
        )
        state = BinaryState(found, cuts, draws, predictor, stats, sampling.seed, y)
        return Choice(state, found.kept, training.design())


class BinaryFeatureClassifier(ScreenedClassifier):
    """A screened classifier of binary features, whose posterior has a scalar ``alpha``."""

    binarize: Binarize
    citations = (LI_2007,)
    _model_words: ClassVar[str]
    _learned: BinaryState
    threshold_, cuts_ = stored("learned.screen.threshold"), stored("learned.cuts")

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        """A cut that the user gives is in the data's own units."""
        return Traits(selects=True, log_scale=self.binarize == "median")

    @abstractmethod
    def _fit_bits(
        self, bits: Bits, y: NDArray, found: Screen, sampling: Sampling, is_inner: bool
    ) -> tuple[dict[str, NDArray], Any, dict[str, NDArray] | None]:
        """The draws, the predictor and the sampler's statistics, given the kept features."""

    def panel_table(self) -> pd.DataFrame:
        panel = super().panel_table()
        panel.insert(2, "correlation", self._learned.screen.scores)
        if self.cuts_ is not None:
            panel.insert(3, "cut", self.cuts_.round(12) + 0.0)
        return panel

    def _strength(self) -> tuple[str, NDArray]:
        return "log alpha (larger is weaker signal)", np.log(self._learned.draws["alpha"].ravel())

    def methods(self) -> list[str]:
        ranked = "Binary features were ranked by their correlation with the class, and those kept"
        return [f"{ranked} were given {self._model_words} (Li 2007).", *super().methods()]

    def _method(
        self, columns: Columns, trainings: Sequence[Training], sizes: Sequence[Any], compare: bool
    ) -> BinaryMethod:
        return BinaryMethod.of(self, columns, trainings, sizes, compare)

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

    def _factor(
        self, found: Screen, counts: NDArray, drop: Callable[..., T], weighted: Callable[..., T]
    ) -> tuple[T | None, int]:
        """A log factor, or None, and the power to raise it to, given the kept features' counts."""
        n_kept, n_dropped = len(found.kept), found.n_dropped
        by_count = n_kept > 0 and n_dropped > 0 and (self.threshold is None or n_kept == self.k)
        screen = found.class_sizes, found.threshold
        tied_share = found.n_tied / n_dropped if by_count else None
        if self.correct and n_kept > 0 and (self.binarize == "median" or share_one_rate(counts)):
            totals = typical_totals(counts, found.class_sizes.sum())
            sizes = {"n_dropped": n_dropped, "n_kept": n_kept}
            return weighted(*screen, tied_share=tied_share, totals=totals, **sizes), 1
        if self.correct and n_dropped > 0:
            return drop(*screen, tied_share=tied_share), n_dropped
        return None, 0

    def _labelled_bits(self, X: Data, y: Data) -> tuple[Bits, NDArray]:
        """The kept features of some samples, and each one's position in ``classes_``."""
        try:
            bits = to_bits(self._align(X).source, self.cuts_)
        except BadValueError as error:
            raise error.named(self.selected_names_) from None
        return bits, class_codes(self.classes_, y, bits.marks.shape[0])

    def _notes(self) -> list[str]:
        notes, n_dropped = [], self._learned.screen.n_dropped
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
        low, median, high = np.quantile(self._learned.draws["alpha"], [0.05, 0.5, 0.95])
        notes.append(
            f"Alpha is {_size(median)} (90% interval {_size(low)} to {_size(high)}). The larger "
            "it is, the less a typical feature tells."
        )
        return notes


def _size(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
