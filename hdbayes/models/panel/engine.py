"""From data to fitted panels, for many sets of rows and many sizes at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hdbayes.core.columns import Columns
from hdbayes.core.errors import InputError
from hdbayes.core.progress import progress_bar
from hdbayes.core.types import NDArray
from hdbayes.models.panel.calibration import calibrated_panel
from hdbayes.models.panel.passes import PassResult, ReferencePass, ScreenPass, gather, sweep
from hdbayes.models.panel.problem import PanelProblem
from hdbayes.models.panel.projection import choose_features, project
from hdbayes.models.panel.references import POOL, AverageReference, average_reference
from hdbayes.models.panel.state import LinearPanel
from hdbayes.models.profile import Profile, profile_features

#: The limit on samples times the lesser of samples and features: 10,000 samples of wide data.
MOST_VALUES = 10**8
#: Fits share their passes over the data for as long as they hold this many values between them.
_SHARED_VALUES = 2**27

Lookup = Callable[[NDArray], NDArray]


class Chosen(NamedTuple):
    """A panel, with its columns in the data and their training profile."""

    columns: NDArray
    panel: LinearPanel
    profile: Profile


class RowSetResult(NamedTuple):
    """All that one set of rows gave."""

    by_size: dict[int | None, Chosen]
    held_out: NDArray  # The inner folds' scores by the model of all the features.
    reference_scores: NDArray | None  # That model's score, for every sample in the data.


class _Projected(NamedTuple):
    columns: NDArray
    coef: NDArray  # of their standardised values
    held_out: NDArray  # the scores of the inner folds' own panels


def check_size(columns: Columns) -> None:
    """Refuse data whose inner products would not fit in an ordinary machine's memory."""
    n, width = columns.shape[0], _width(columns)
    if n * min(n, width) > MOST_VALUES:
        raise InputError(
            f"{n:,} samples of {width:,} features are too many for a panel model, which takes "
            f"{int(MOST_VALUES**0.5):,} samples of any number of features, or {MOST_VALUES:,} "
            "values in all. Fit it to a random subset of the samples, or name fewer candidates."
        )


def _width(columns: Columns) -> int:
    return columns.shape[1] - (0 if columns.hidden is None else len(columns.hidden))


def _pool_depth(size: int) -> int:
    return max(POOL, size)


@dataclass(frozen=True)
class PanelEngine:
    """Two passes over the columns, each followed by a read of the few that lead in it."""

    columns: Columns
    sizes: Sequence[int | None]
    included: NDArray
    compare: bool = False
    progress: bool = False

    def learn(self, problems: Sequence[PanelProblem]) -> list[RowSetResult]:
        """Fit every size to every problem."""
        return [learned for batch in self._batches(problems) for learned in self._learn(batch)]

    def _batches(self, problems: Sequence[PanelProblem]) -> Iterator[Sequence[PanelProblem]]:
        n, width = max(problem.n_samples for problem in problems), _width(self.columns)
        each = n * (2 * min(n, width) + min(width, 2 * POOL * len(problems[0].splits)))
        step = max(1, _SHARED_VALUES // max(each, 1))
        return (problems[start : start + step] for start in range(0, len(problems), step))

    def _learn(self, problems: Sequence[PanelProblem]) -> list[RowSetResult]:
        depth = max(_pool_depth(size or 1) for size in self.sizes)
        jobs = [
            ReferencePass(problem, depth, reference, self.compare)
            for problem, reference in zip(problems, self._references(problems), strict=True)
        ]
        sweeps = sweep(self.columns, jobs, self.included, "Projecting", self.progress)
        wanted = [leaders for found in sweeps for leaders in found.leaders]
        lookup = gather(self.columns, [self._visible()] if None in self.sizes else wanted)
        return [self._finish(job, found, lookup) for job, found in zip(jobs, sweeps, strict=True)]

    def _references(self, problems: Sequence[PanelProblem]) -> list[AverageReference]:
        width = _width(self.columns)
        jobs = [
            ScreenPass(problem, _pool_depth(len(self.included)), with_gram=True)
            if width > problem.n_samples
            else ScreenPass(problem, max(width, 1), with_gram=False)
            for problem in problems
        ]
        sweeps = sweep(self.columns, jobs, self.included, "Screening", self.progress)
        lookup = gather(self.columns, [leaders for found in sweeps for leaders in found.leaders])
        references = []
        with progress_bar(len(problems), "Fitting", show=self.progress, unit=" fits") as bar:
            for problem, found in zip(problems, sweeps, strict=True):
                references.append(self._reference(problem, found, lookup))
                bar.update()
        return references

    def _reference(
        self, problem: PanelProblem, found: PassResult, lookup: Lookup
    ) -> AverageReference:
        def read(columns: NDArray) -> NDArray:
            return problem.standardise(lookup(columns))[0]

        gram, count = found.total, max(found.n_candidates, 1)
        if gram is not None:
            gram /= count
        return average_reference(problem, gram, found.leaders, read, self.included, count)

    def _finish(self, job: ReferencePass, found: PassResult, lookup: Lookup) -> RowSetResult:
        panels: dict[int | None, _Projected] = {}
        finite = sorted(size for size in self.sizes if size is not None)
        for _, sizes in groupby(finite, _pool_depth):
            panels.update(self._project(job, found, lookup, list(sizes)).items())
        if None in self.sizes:
            panels[None] = self._keep_all(job, lookup)
        by_size, problem = {}, job.problem
        for size, (columns, coef, held_out) in panels.items():
            values = lookup(columns)
            panel = calibrated_panel(problem, values, coef, held_out, is_reference=size is None)
            profile = profile_features(values[problem.rows], np.zeros(len(held_out), np.intp), 1)
            panel = panel._replace(n_candidates=found.n_candidates)
            by_size[size] = Chosen(columns, panel, profile)
        return RowSetResult(by_size, job.reference.held_out, found.total)

    def _project(
        self, job: ReferencePass, found: PassResult, lookup: Lookup, sizes: list[int]
    ) -> dict[int, _Projected]:
        """The panels of some ascending sizes that share a pool, and so one search."""
        problem, (targets, _, shrinkage) = job.problem, job.reference
        leaders = [columns[: _pool_depth(sizes[0])] for columns in found.leaders]
        pools = map(np.union1d, leaders[::2], leaders[1::2])
        scores: dict[int, list[NDArray]] = {size: [] for size in sizes}
        last = {}
        for split, target, pool in zip(problem.splits, targets, pools, strict=True):
            standardised, _ = problem.standardise(lookup(pool))
            features, (_, covariances) = split.net(standardised), target.on(standardised, pool)
            X, first = features[split.train], np.searchsorted(pool, self.included)
            order = choose_features(X, covariances, shrinkage, sizes[-1], first)
            for size, each in scores.items():
                kept = order[:size]
                coef = project(X[:, kept], split.response.z, covariances[kept], shrinkage)
                each.append(features[:, kept] @ coef)
                last[size] = pool[kept], coef
        return {size: _Projected(*last[size], problem.held_out(scores[size])) for size in sizes}

    def _keep_all(self, job: ReferencePass, lookup: Lookup) -> _Projected:
        columns = self._visible()
        features, scaling = job.problem.standardise(lookup(columns))
        coef, _ = job.reference.targets[-1].on(features, columns)
        kept = (scaling.factors > 0) | np.isin(columns, self.included)
        return _Projected(columns[kept], coef[kept], job.reference.held_out)

    def _visible(self) -> NDArray:
        hidden = np.empty(0, int) if self.columns.hidden is None else self.columns.hidden
        return np.setdiff1d(np.arange(self.columns.shape[1]), hidden, assume_unique=True)
