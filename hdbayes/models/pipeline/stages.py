"""From the passes over the columns to a fit: each inner fold, the calibration, and the whole."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from hdbayes.core.errors import warn
from hdbayes.core.types import Matrix, NDArray
from hdbayes.models.inputs.alignment import Separation
from hdbayes.models.inputs.domain import Domain
from hdbayes.models.inputs.profile import profile_features
from hdbayes.models.pipeline.training import Training
from hdbayes.models.state import Fit, HeldOut, Inputs
from hdbayes.outcomes import Classes
from hdbayes.selection.survey import Survey


class Predictor(Protocol):
    """What a method learns. Its scores say nothing of how far they can be trusted."""

    def scores(self, values: Matrix, design: NDArray) -> NDArray:
        """From its own features and the covariates, with the samples along the last axis."""


class Link(Protocol):
    """What turns scores into the law of an outcome. `Method.calibrate` makes one."""

    def recalibrated(self, scores: NDArray, design: NDArray, outcome: Any) -> Self:
        """Learned again, on a few samples of another cohort."""

    def plain(self, predictor: dict[str, Any]) -> dict[str, Any]:
        """Its own plain numbers, together with a predictor's."""


class Choice(NamedTuple):
    """A predictor, and what it takes."""

    predictor: Predictor
    columns: NDArray | None  # None for `KnownScores`
    design: NDArray  # of all samples


class KnownScores(NamedTuple):
    """Scores that were worked out for all of a study's samples. Its one value is a row's number."""

    of_all: NDArray

    def scores(self, values: Matrix, design: NDArray) -> NDArray:
        return self.of_all[..., values[:, 0].astype(np.intp)]


class NoFeatures(NamedTuple):
    """Leaves the prediction to the link, which knows the covariates."""

    def scores(self, values: Matrix, design: NDArray) -> NDArray:
        return np.zeros(len(design))


class Calibration(NamedTuple):
    """What the inner folds found of one of a method's alternatives."""

    link: Any
    log_evidence: float
    alternative: int
    choices: Sequence[Choice]  # of each fold
    held_out: NDArray  # the training samples' scores


class Method(ABC):
    """A way to choose and fit a panel, with all that its passes over the data kept.

    Its size does not depend on the data's, so folds can be sent to workers with it.
    """

    survey: Survey

    def folds(self, training: Training) -> list[Training]:
        """The inner folds on which to calibrate."""
        return training.inner_folds()

    @abstractmethod
    def fit(self, training: Training, fold: Training, size: int | None) -> Sequence[Choice]:
        """Fit one inner fold, in each of the ways among which the folds are to choose."""

    @abstractmethod
    def calibrate(
        self, training: Training, held_out: NDArray, alternative: int
    ) -> tuple[Link, float]:
        """The link, and the log evidence for these scores of the training samples."""

    @abstractmethod
    def finish(self, training: Training, size: int | None, inner: Calibration) -> Choice:
        """Fit all the training samples, in the way that predicted the inner folds best."""

    @abstractmethod
    def without_features(self, training: Training) -> Link:
        """The link of the covariates alone."""

    def rivals(self, training: Training, size: int | None) -> dict[str, Fit]:
        """The fits, by name, that cross-validation scores beside this method's."""
        return {}

    @property
    def notes(self) -> tuple[str, ...]:
        """What cross-validation should say of a rival that it lacks."""
        return ()

    def values(self, columns: NDArray | None, rows: NDArray) -> Matrix:
        """What a predictor takes of some samples."""
        if columns is None:
            return np.flatnonzero(rows)[:, None]
        return self.survey.values(columns, rows)

    def held_out_values(self, fold: Training, columns: NDArray | None, rows: NDArray) -> Matrix:
        """The same, for samples that an inner fold did not learn from."""
        return self.values(columns, rows)


def fit_stages(
    method: Method, training: Training, size: int | None, inner: Calibration | None = None
) -> Fit:
    """Calibrate on the inner folds, unless that is done already, and then fit the whole."""
    inner = inner or calibrate_stages(method, training, size)
    fit = as_fit(method, training, method.finish(training, size, inner), inner.link)
    marks = HeldOut.marks_of(method.values(fit.inputs.selected, training.rows))
    return fit._replace(held_out=HeldOut(inner.held_out, marks) if inner.choices else None)


def calibrate_stages(method: Method, training: Training, size: int | None) -> Calibration:
    """Repeat the whole choice in each inner fold, and keep the alternative that predicts best."""
    folds = method.folds(training)
    if folds and training.is_one_group:
        warn("A fit had the samples of only one group, so its inner folds had to split that group.")
    alternatives = list(zip(*(method.fit(training, fold, size) for fold in folds), strict=True))
    calibrations = []
    for index, choices in enumerate(alternatives or [()]):
        held_out = _held_out(method, training, folds, choices)
        link, log_evidence = method.calibrate(training, held_out, index)
        calibrations.append(Calibration(link, log_evidence, index, choices, held_out))
    return max(calibrations, key=lambda calibration: calibration.log_evidence)


def as_fit(method: Method, training: Training, choice: Choice, link: Link) -> Fit:
    """A predictor and its link, with what they need to know of their inputs."""
    survey, seen, (predictor, columns, _) = method.survey, training.seen, choice
    classes, sizes = (seen.classes, seen.sizes) if isinstance(seen, Classes) else (None, None)
    inputs = Inputs(survey.n_features, None, columns, covariates=training.covariates())
    if training.batches is not None:
        inputs = inputs._replace(design=inputs.design._replace(batch=training.batches.key))
    if columns is None:
        return Fit(inputs, predictor, classes, sizes, link=link)
    values = survey.values(columns, training.rows)
    inputs = inputs._replace(
        names=None if survey.names is None else survey.labels(columns),
        profile=(profile := profile_features(values, seen)),
        domain=Domain.learn(profile, values),
    )
    if isinstance(seen, Classes):
        batches = training.batches and training.batches.names[training.rows]
        separation = Separation.learn(values, seen, batches)
        inputs = inputs._replace(separation=separation)
    alone = None if training.side is None else method.without_features(training)
    return Fit(inputs, predictor, classes, sizes, link=link, covariates_link=alone)


def without_features(method: Method, training: Training) -> Fit:
    """The fit of the covariates alone."""
    nothing = Choice(NoFeatures(), None, training.design())
    return as_fit(method, training, nothing, method.without_features(training))


def _held_out(
    method: Method, training: Training, folds: Sequence[Training], choices: Sequence[Choice]
) -> NDArray:
    """Each training sample's scores by the fold that did not learn from it, or else 0."""
    held_out = np.zeros(len(training.rows))
    for fold, (predictor, columns, design) in zip(folds, choices, strict=True):
        rows = training.rows & ~fold.rows
        scores = predictor.scores(method.held_out_values(fold, columns, rows), design[rows])
        held_out = held_out + np.zeros((*scores.shape[:-1], 1))
        held_out[..., rows] = scores
    return held_out[..., training.rows]
