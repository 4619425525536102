"""Projection in the pipeline: two passes for the references, and then a panel of any size."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import InputError
from hdbayes.core.folds import DEFAULT_FOLDS
from hdbayes.core.options import check_seed
from hdbayes.core.progress import progress_bar
from hdbayes.core.types import NDArray
from hdbayes.models.links.linear import Linear
from hdbayes.models.panel.passes import ReferencePass, ScreenPass, gather, sweep
from hdbayes.models.panel.problem import PanelProblem, Scaling
from hdbayes.models.panel.projection import choose_features, project
from hdbayes.models.panel.references import POOL, AverageReference, average_reference
from hdbayes.models.panel.state import LinearPanel
from hdbayes.models.pipeline.stages import Calibration, Choice, KnownScores, Method, as_fit
from hdbayes.models.pipeline.training import Training
from hdbayes.models.refitting import ALL_FEATURES
from hdbayes.models.state import Fit
from hdbayes.outcomes import Continuous
from hdbayes.outcomes.scale import ResponseScale
from hdbayes.selection.survey import Survey

#: The limit on samples times the lesser of samples and features: 10,000 samples of wide data.
MOST_VALUES = 10**8
#: Fits share their passes over the data for as long as they hold this many values between them.
_SHARED_VALUES = 2**27
_SPARE_SAMPLES = 4  # Beyond one for each of the covariates' columns.


class _Found(NamedTuple):
    """What the passes kept for one training."""

    problem: PanelProblem
    reference: AverageReference
    leaders: list[NDArray]  # for each split: by coefficient, and then by covariance
    n_candidates: int
    scores: NDArray  # by the reference, of all samples; only for rivals


class _Search(NamedTuple):
    """One split's forward selection. A panel of any size is its first few features."""

    columns: NDArray
    covariances: NDArray


@dataclass(frozen=True)
class ProjectionMethod(Method):
    """A linear score of a few features, chosen to imitate a model of all of them."""

    survey: Survey
    found: dict[Any, _Found]
    sizes: Sequence[int | None]
    seed: int
    _searches: dict[Any, _Search] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        model: Any,
        columns: Columns,
        trainings: Sequence[Training],
        sizes: Sequence[Any],
        compare: bool,
    ) -> "ProjectionMethod":
        """Make the passes, for as many trainings at once as memory allows."""
        included, found = np.array(trainings[0].included, np.intp), {}
        depth = max(POOL, *(size or 1 for size in sizes))
        for batch in _batches(columns, trainings):
            chosen = _references(columns, batch, included, model.progress)
            jobs = [
                ReferencePass(problem, depth, reference, compare) for problem, reference in chosen
            ]
            passed = sweep(columns, jobs, included, "Projecting", model.progress)
            for training, both, result in zip(batch, chosen, passed, strict=True):
                found[training.key] = _Found(
                    *both, result.leaders, result.n_candidates, result.total
                )
        wanted = [leaders for each in found.values() for leaders in each.leaders]
        survey = gather(columns, [columns.visible] if None in sizes else wanted)
        return cls(survey, found, sizes, check_seed(model.random_state))

    def fit(self, training: Training, fold: Training, size: int | None) -> Sequence[Choice]:
        found = self.found[training.key]
        if size is None:  # The inner folds' references were scored already.
            scores = np.zeros(len(training.rows))
            scores[training.rows] = found.reference.held_out
            return [Choice(KnownScores(scores), None, training.design())]
        return [Choice(*self._projected(training, fold, size), training.design())]

    def _projected(
        self, training: Training, fold: Training, size: int
    ) -> tuple[LinearPanel, NDArray]:
        found = self.found[training.key]
        position = found.problem.position_of(fold)
        columns, covariances = (part[:size] for part in self._search(training, position, size))
        split, (features, scaling) = (
            found.problem.splits[position],
            self._standardised(found, columns),
        )
        X = split.net(features)[split.train]
        coef = project(X, split.response.z, covariances, found.reference.shrinkage)
        return scaling.panel(coef), columns

    def calibrate(
        self, training: Training, held_out: NDArray, alternative: int
    ) -> tuple[Linear, float]:
        return Linear.calibrated(self.found[training.key].problem.response, held_out)

    def finish(self, training: Training, size: int | None, inner: Calibration) -> Choice:
        found, gain = self.found[training.key], inner.link.gain
        if size is None:
            features, scaling = self._standardised(found, columns := self.survey.indices)
            coef, _ = found.reference.targets[-1].on(features, columns)
            kept = (scaling.factors > 0) | np.isin(columns, training.included)
            columns, (_, scaling) = columns[kept], self._standardised(found, columns[kept])
            panel, shown = scaling.panel(coef[kept]), slice(0)
        else:
            panel, columns = self._projected(training, training, size)
            (_, scaling), shown = self._standardised(found, columns), slice(None)
        values = dense(self.survey.values(columns[shown], training.rows))
        centred = np.nan_to_num(values - scaling.means[shown])
        inverse = np.divide(
            1, scaling.spread, out=np.zeros(len(columns)), where=scaling.factors > 0
        )[shown]
        units = np.append(np.ones(len(panel.adjustment)), inverse / gain)
        covariance = found.problem.response.covariance(centred * inverse, gain * inner.held_out)
        panel = panel._replace(
            feature_covariance=scaling.spread**2
            if size is None
            else centred.T @ centred / len(values),
            coef_covariance=covariance * np.outer(units, units),
            n_samples=len(values),
            n_candidates=found.n_candidates,
            seed=self.seed,
        )
        return Choice(panel, columns, training.design())

    def without_features(self, training: Training) -> Linear:
        return self.calibrate(training, np.zeros(training.rows.sum()), 0)[0]

    def rivals(self, training: Training, size: int | None) -> dict[str, Fit]:
        found = self.found[training.key]
        link, _ = self.calibrate(training, found.reference.held_out, 0)
        whole = Choice(KnownScores(found.scores), None, training.design())
        return {ALL_FEATURES: as_fit(self, training, whole, link)}

    def _standardised(self, found: _Found, columns: NDArray) -> tuple[NDArray, Scaling]:
        return found.problem.standardise(_read(self.survey, columns))

    def _search(self, training: Training, position: int, size: int) -> _Search:
        """Sizes that share a pool share one search."""
        depth = max(POOL, size)
        if (key := (training.key, position, depth)) not in self._searches:
            found = self.found[training.key]
            split, target = found.problem.splits[position], found.reference.targets[position]
            pool = np.union1d(*(each[:depth] for each in found.leaders[2 * position :][:2]))
            features, _ = self._standardised(found, pool)
            _, covariances = target.on(features, pool)
            largest = max(size, *(each for each in self.sizes if each and each <= depth))
            X, first = split.net(features)[split.train], np.searchsorted(pool, training.included)
            order = choose_features(X, covariances, found.reference.shrinkage, largest, first)
            self._searches[key] = _Search(pool[order], covariances[order])
        return self._searches[key]


def check_size(columns: Columns) -> None:
    """Refuse data whose inner products would not fit in an ordinary machine's memory."""
    n, width = columns.shape[0], len(columns.visible)
    if n * min(n, width) > MOST_VALUES:
        raise InputError(
            f"{n:,} samples of {width:,} features are too many for a panel model, which takes "
            f"{int(MOST_VALUES**0.5):,} samples of any number of features, or {MOST_VALUES:,} "
            "values in all. Fit it to a random subset of the samples, or name fewer candidates."
        )


def _read(survey: Survey, columns: NDArray) -> NDArray:
    return dense(survey.columns[:, np.searchsorted(survey.indices, columns)])


def _batches(columns: Columns, trainings: Sequence[Training]) -> Iterator[Sequence[Training]]:
    n, width = max(int(training.rows.sum()) for training in trainings), len(columns.visible)
    each = n * (2 * min(n, width) + min(width, 2 * POOL * (DEFAULT_FOLDS + 1)))
    step = max(1, _SHARED_VALUES // max(each, 1))
    return (trainings[start : start + step] for start in range(0, len(trainings), step))


def _problems(training: Training) -> list[PanelProblem]:
    """One for each scale of the outcome, among which the inner folds choose."""
    outcome, (n_samples, width) = training.outcome, training.design()[training.rows].shape
    if width > n_samples - _SPARE_SAMPLES:
        raise InputError(
            f"The covariates need {width} coefficients, which is too many for {n_samples} "
            "samples. Use fewer covariates, or merge their levels."
        )
    if not isinstance(outcome, Continuous):
        return [PanelProblem.of(training, outcome)]
    scales = ResponseScale.options(training.seen.y)
    return [PanelProblem.of(training, replace(outcome, scale=scale)) for scale in scales]


def _references(
    columns: Columns, trainings: Sequence[Training], included: NDArray, progress: bool
) -> list[tuple[PanelProblem, AverageReference]]:
    """The first pass, and each training's model of all the features."""
    width, options = len(columns.visible), list(map(_problems, trainings))
    jobs = [
        ScreenPass(problem, max(POOL, len(included)), with_gram=True)
        if width > problem.n_samples
        else ScreenPass(problem, max(width, 1), with_gram=False)
        for problems in options
        for problem in problems
    ]
    passed = sweep(columns, jobs, included, "Screening", progress)
    survey = gather(columns, [leaders for result in passed for leaders in result.leaders])
    fitted = {}
    with progress_bar(len(jobs), "Fitting", show=progress, unit=" fits") as bar:
        for (problem, *_), result in zip(jobs, passed, strict=True):
            gram, count = result.total, max(result.n_candidates, 1)
            if gram is not None:
                gram /= count
            screens = (problem.standardise(_read(survey, some))[0] for some in result.leaders)
            fitted[problem] = average_reference(
                problem, gram, result.leaders, screens, len(included), count
            )
            bar.update()

    def misfit(training: Training, problem: PanelProblem) -> float:
        law: Any = Linear.calibrated(problem.response, fitted[problem].held_out)[0].law
        return law.response.misfit(training.seen.y, law.scale)

    best = [
        min(problems, key=partial(misfit, training)) if problems[1:] else problems[0]
        for training, problems in zip(trainings, options, strict=True)
    ]
    return [(problem, fitted[problem]) for problem in best]
