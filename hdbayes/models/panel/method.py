"""Projection in the pipeline: a panel of any size, to imitate references of all the features."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import InputError
from hdbayes.core.options import check_seed
from hdbayes.core.types import NDArray
from hdbayes.models.links.linear import Linear
from hdbayes.models.panel.problem import Scaling
from hdbayes.models.panel.projection import choose_features, project
from hdbayes.models.panel.references import POOL
from hdbayes.models.panel.state import LinearPanel
from hdbayes.models.panel.surveying import Found, check_size, find_references, read
from hdbayes.models.pipeline.stages import Calibration, Choice, KnownScores, Method, as_fit
from hdbayes.models.pipeline.training import Training
from hdbayes.models.refitting import ALL_FEATURES, PROGRAM
from hdbayes.models.state import Fit
from hdbayes.outcomes import Continuous, Outcome
from hdbayes.outcomes.scale import ResponseScale
from hdbayes.selection.survey import Survey


@dataclass(frozen=True)
class Projection(Method):
    """One panel may imitate the references of several responses at once."""

    survey: Survey
    found: dict[Any, list[Found]]  # for each training, and each of its responses
    sizes: Sequence[int | None]
    seed: int
    rival: str  # the name of the reference
    _searches: dict[Any, tuple[NDArray, NDArray]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        model: Any,
        columns: Columns,
        trainings: Sequence[Training],
        sizes: Sequence[Any],
        compare: bool,
    ) -> Self:
        """Make the passes."""
        check_size(columns)
        seed, program = check_seed(model.random_state), None
        if model.reference is not None:
            from hdbayes.models.panel.program_fits import ProgramFits  # It loads JAX.

            if None in sizes:
                raise InputError(
                    "A fitted model holds no program, so a reference needs a finite k."
                )
            program = ProgramFits.of(model, trainings[0].outcome, seed)
        elif model.n_screened is not None:
            raise InputError("n_screened is the features to give to a program. Name a reference.")
        survey, found = find_references(
            columns,
            trainings,
            cls.responses,
            sizes,
            compare=compare,
            progress=model.progress,
            program=program,
        )
        return cls(survey, found, sizes, seed, ALL_FEATURES if program is None else PROGRAM)

    @staticmethod
    @abstractmethod
    def responses(training: Training) -> Sequence[Outcome]:
        """The numbers or times, of all samples, that each need a reference."""

    def projected(
        self, targets: Sequence[Found], training: Training, fold: Training, size: int | None
    ) -> tuple[NDArray, Scaling, NDArray]:
        """A fold's columns, their scaling, and their (features, targets) standardised weights."""
        problem = targets[0].problem
        at = problem.position_of(fold)
        if size is None:
            features, scaling = problem.standardise(
                read(self.survey, columns := self.survey.indices)
            )
            coef = np.column_stack(
                [t.reference.targets[at].on(features, columns)[0] for t in targets]
            )
            kept = (scaling.factors > 0) | np.isin(columns, training.included)
            return columns[kept], Scaling(*(part[..., kept] for part in scaling)), coef[kept]
        columns, covariances = (
            part[..., :size] for part in self._search(targets, training, at, size)
        )
        features, scaling = problem.standardise(read(self.survey, columns))
        X = problem.splits[at].net(features)[problem.splits[at].train]
        coefs = [
            project(X, target.problem.splits[at].response.z, own, target.reference.shrinkage)
            for target, own in zip(targets, covariances, strict=True)
        ]
        return columns, scaling, np.column_stack(coefs)

    def _search(
        self, targets: Sequence[Found], training: Training, at: int, size: int
    ) -> tuple[NDArray, NDArray]:
        """One split's forward selection, with the covariances. Sizes that share a pool share it."""
        depth, problem = max(POOL, size), targets[0].problem
        if (key := (problem, at, depth)) not in self._searches:
            leaders = [some[:depth] for t in targets for some in t.leaders[2 * at : 2 * at + 2]]
            pool, split = np.unique(np.concatenate(leaders)), problem.splits[at]
            features, _ = problem.standardise(read(self.survey, pool))
            covariances = np.array([t.reference.targets[at].on(features, pool)[1] for t in targets])
            shrinkage = float(np.mean([target.reference.shrinkage for target in targets]))
            largest = max(size, *(each for each in self.sizes if each and each <= depth))
            X, first = split.net(features)[split.train], np.searchsorted(pool, training.included)
            order = choose_features(X, covariances, shrinkage, largest, first)
            self._searches[key] = pool[order], covariances[:, order]
        return self._searches[key]


class LinearProjection(Projection):
    """One linear score, for a number or a time to an event."""

    @staticmethod
    def responses(training: Training) -> Sequence[Outcome]:
        """A skewed number is tried on two scales."""
        if not isinstance(outcome := training.outcome, Continuous):
            return [outcome]
        return [replace(outcome, scale=scale) for scale in ResponseScale.options(training.seen.y)]

    def fit(self, training: Training, fold: Training, size: int | None) -> Sequence[Choice]:
        found = self._best(training)
        if size is None:  # The inner folds' references were scored already.
            scores = np.zeros(len(training.rows))
            scores[training.rows] = found.reference.held_out
            return [Choice(KnownScores(scores), None, training.design())]
        columns, scaling, coef = self.projected([found], training, fold, size)
        return [Choice(scaling.panel(coef[:, 0]), columns, training.design())]

    def calibrate(
        self, training: Training, held_out: NDArray, alternative: int
    ) -> tuple[Linear, float]:
        return Linear.calibrated(self._best(training).problem.response, held_out)

    def finish(self, training: Training, size: int | None, inner: Calibration) -> Choice:
        found, gain = self._best(training), inner.link.gain
        columns, scaling, coef = self.projected([found], training, training, size)
        panel, shown = scaling.panel(coef[:, 0]), slice(0 if size is None else None)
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
            choice_variance=0.0 if size is None else _jackknife(columns, panel.coef, inner.choices),
            n_samples=len(values),
            n_candidates=found.n_candidates,
            seed=self.seed,
        )
        return Choice(panel, columns, training.design())

    def without_features(self, training: Training) -> Linear:
        return self.calibrate(training, np.zeros(training.rows.sum()), 0)[0]

    def rivals(self, training: Training, size: int | None) -> dict[str, Fit]:
        found = self._best(training)
        link, _ = self.calibrate(training, found.reference.held_out, 0)
        whole = Choice(KnownScores(found.scores), None, training.design())
        return {self.rival: as_fit(self, training, whole, link)}

    def _best(self, training: Training) -> Found:
        """The scale on which the references predicted the inner folds better."""

        def misfit(found: Found) -> float:
            law: Any = Linear.calibrated(found.problem.response, found.reference.held_out)[0].law
            return law.response.misfit(training.seen.y, law.scale)

        options = self.found[training.key]
        return min(options, key=misfit) if options[1:] else options[0]


def _jackknife(columns: NDArray, coef: NDArray, folds: Sequence[Choice]) -> NDArray:
    """The variance that choosing and shrinking again adds. A fold that drops a feature has 0."""
    squares = np.zeros(len(coef))
    for panel, own, _ in folds:
        assert isinstance(panel, LinearPanel)
        squares += ((columns[:, None] == own) @ panel.coef - coef) ** 2
    return squares * (1 - 1 / max(len(folds), 1))
