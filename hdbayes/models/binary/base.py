"""What the two binary classifiers share: the screen, the cuts, and the words about alpha."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.archive import record
from hdbayes.core.columns import BadValueError, Columns
from hdbayes.core.errors import InputError, counted
from hdbayes.core.options import check_choice, check_number
from hdbayes.core.types import Data, Matrix, NDArray
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.arviz_groups import class_codes, class_groups, has_data
from hdbayes.models.binary.predictive import NaiveBayes
from hdbayes.models.citations import LI_2007
from hdbayes.models.links.softmax import Softmax, as_evidence
from hdbayes.models.pipeline.screened import ScreenedClassifier, ScreenedMethod
from hdbayes.models.pipeline.stages import Calibration, Choice
from hdbayes.models.pipeline.training import Training
from hdbayes.models.protocol import Traits
from hdbayes.models.state import stored
from hdbayes.selection.bits import Binarize, Bits, learn_cuts, to_bits
from hdbayes.selection.correlation_score import CorrelationScorer
from hdbayes.selection.survey import Scorer, Screen
from hdbayes.selection.totals import share_one_rate, typical_totals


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
    by_class: NaiveBayes | None = None  # the mixture, with its components held at the classes

    def scores(self, values: Matrix, design: NDArray) -> NDArray:
        bits, sizes = to_bits(values, self.cuts), self.screen.class_sizes
        if isinstance(self.predictor, NaiveBayes):
            return as_evidence(self.predictor.log_likelihood(bits))
        own = as_evidence(np.log(self.predictor.predict(bits) / (sizes + 1)).T)
        if self.by_class is None:
            return own
        return np.concatenate([own, as_evidence(self.by_class.log_likelihood(bits))])


class Screened(NamedTuple):
    """The kept features of some samples, and what is known of the dropped ones."""

    bits: Bits
    y: NDArray
    class_sizes: NDArray
    log_drop: Any = None
    power: float = 0

    @property
    def counts(self) -> NDArray:
        """The (classes, 2, features) zeros and ones."""
        return self.bits.tally(self.y == np.arange(len(self.class_sizes))[:, None])


@dataclass(frozen=True)
class BinaryMethod(ScreenedMethod):
    """The screen goes by correlation with the class, and the covariates enter by the link.

    An inner fold has its own cuts, screen and rates. What the dropped features say of alpha costs
    far more than those and hardly depends on any one sample, so it comes from the whole fit.
    """

    _wholes: dict[Any, tuple[BinaryState, Screened]] = field(default_factory=dict, init=False)

    def scorer(self, training: Training, row_sets: NDArray) -> Scorer:
        return CorrelationScorer(training.outcome.codes, row_sets, self.model.binarize)

    @property
    def n_forms(self) -> int:
        return self.model._n_forms if self.model.calibrate else 1

    def fit(self, training: Training, fold: Training, size: int | None) -> Sequence[Choice]:
        state, whole = self._wholes[training.key, size] = self._whole(training, size)
        found, cuts, part = self._screened(fold, size)
        # A weak signal's log factor is in proportion to the number of samples.
        power = whole.power * len(part.y) / len(whole.y)
        part = part._replace(log_drop=whole.log_drop, power=power)
        state = self.model._fit_fold(part, state)
        return [Choice(state._replace(screen=found, cuts=cuts), found.kept, fold.design())]

    def calibrate(
        self, training: Training, held_out: NDArray, alternative: int
    ) -> tuple[Softmax, float]:
        link, log_evidence = super().calibrate(training, held_out, alternative)
        if (self.model.n_candidates or 0) > self.survey.n_features:
            # An earlier screen saw the held-out samples, which would undo the correction.
            link = link._replace(scales=np.minimum(link.scales, 1))
        return link, log_evidence

    def finish(self, training: Training, size: int | None, inner: Calibration) -> Choice:
        state, _ = self._whole(training, size)
        self._wholes.pop((training.key, size), None)
        return Choice(state, state.screen.kept, training.design())

    def _whole(self, training: Training, size: int | None) -> tuple[BinaryState, Screened]:
        if known := self._wholes.get((training.key, size)):
            return known
        found, cuts, data = self._screened(training, size)
        data = self._corrected(data, found, size)
        sampling = Sampling.of(self.model, self.model._engines)
        state = BinaryState(found, cuts, {}, None, seed=sampling.seed, y=data.y)
        return self.model._fit_whole(data, state, sampling), data

    def _screened(self, training: Training, size: int | None) -> tuple[Screen, Any, Screened]:
        found = self.screen(training, size)
        values = self.survey.values(found.kept, training.rows)
        cuts = learn_cuts(values, self.model.binarize)
        return found, cuts, Screened(to_bits(values, cuts), training.seen.codes, found.class_sizes)

    def _corrected(self, data: Screened, found: Screen, size: int | None) -> Screened:
        model, n_kept, n_dropped = self.model, len(found.kept), found.n_dropped
        by_count = n_kept > 0 and n_dropped > 0 and (model.threshold is None or n_kept == size)
        screen, (drop, weighted) = (found.class_sizes, found.threshold), model._factors
        tied_share = found.n_tied / n_dropped if by_count else None
        if model.correct and n_kept and (model.binarize == "median" or share_one_rate(data.counts)):
            totals = typical_totals(data.counts, len(data.y))
            sizes = {"n_dropped": n_dropped, "n_kept": n_kept}
            log_factor = weighted(*screen, tied_share=tied_share, totals=totals, **sizes)
            return data._replace(log_drop=log_factor, power=1)
        if model.correct and n_dropped:
            return data._replace(log_drop=drop(*screen, tied_share=tied_share), power=n_dropped)
        return data


class BinaryFeatureClassifier(ScreenedClassifier):
    """A screened classifier of binary features, whose posterior has a scalar ``alpha``."""

    binarize: Binarize
    citations = (LI_2007,)
    _model_words: ClassVar[str]
    _factors: ClassVar[tuple[Callable[..., Any], ...]]  # the plain one, and that weighted by totals
    _n_forms = 1
    _learned: BinaryState
    threshold_, cuts_ = stored("learned.screen.threshold"), stored("learned.cuts")

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        """A cut that the user gives is in the data's own units."""
        return Traits(selects=True, log_scale=self.binarize == "median")

    @abstractmethod
    def _fit_whole(self, data: Screened, state: BinaryState, sampling: Sampling) -> BinaryState:
        """Fill in the draws and the predictor."""

    @abstractmethod
    def _fit_fold(self, data: Screened, whole: BinaryState) -> BinaryState:
        """Swap in an inner fold's predictor. A rough one will do, to learn one scale from."""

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

    def _data_groups(self, X: Data, y: Data, drawn: Callable[[Bits], NDArray]) -> dict[str, Any]:
        """ArviZ's groups of any data. `drawn` gives each draw's logits in the thesis's model."""
        if not has_data(X, y):
            return {}
        aligned, state, link = self._align(X), self._learned, self._link
        design = self._design(aligned)
        try:
            bits = to_bits(aligned.source, self.cuts_)
        except BadValueError as error:
            raise error.named(self.selected_names_) from None
        if len(link.scales) > 1:
            rng, shape = np.random.default_rng([state.seed, 3]), state.draws["alpha"].shape
            forms, scales = link.draw_settings(rng, shape)
            scores = state.scores(aligned.source, design).swapaxes(1, 2)
            evidence = scales[..., None, None] * scores[forms]
        else:
            evidence = drawn(bits) - np.log(link.class_sizes + 1)
        codes = class_codes(self.classes_, y, len(design))
        groups = class_groups(link.log_prior(design).T + evidence, codes, state.seed)
        return self._held_out_groups(groups, X, y)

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
