"""From data to fitted panels, for many sets of rows and many sizes at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hdbayes.core.columns import Columns
from hdbayes.core.errors import InputError
from hdbayes.core.progress import progress_bar
from hdbayes.core.types import NDArray
from hdbayes.models.panel.calibration import calibrated_panel, panel_of_scores
from hdbayes.models.panel.passes import ReferencePass, ScreenPass, Sweep, gather, sweep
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


class Learned(NamedTuple):
    """All that one set of rows gave."""

    by_size: dict[int | None, Chosen]
    reference: LinearPanel | None  # The model of all the features, as a panel of its one score.
    reference_scores: NDArray | None  # That score, for every sample in the data.


@dataclass(frozen=True)
class PanelEngine:
    """Two passes over the columns, each followed by a read of the few that lead in it."""

    columns: Columns
    sizes: Sequence[int | None]
    included: NDArray
    compare: bool = False
    progress: bool = False

    def learn(self, problems: Sequence[PanelProblem]) -> list[Learned]:
        """Fit every size to every problem."""
        return [learned for batch in self._batches(problems) for learned in self._learn(batch)]

    @property
    def _width(self) -> int:
        hidden = self.columns.hidden
        return self.columns.shape[1] - (0 if hidden is None else len(hidden))

    def _batches(self, problems: Sequence[PanelProblem]) -> Iterator[Sequence[PanelProblem]]:
        n, width = max(problem.n_samples for problem in problems), self._width
        if n * min(n, width) > MOST_VALUES:
            raise InputError(
                f"{n:,} samples of {width:,} features are too many for a panel model, which takes "
                f"{int(MOST_VALUES**0.5):,} samples of any number of features, or "
                f"{MOST_VALUES:,} values in all. Fit it to a random subset of the samples, or "
                "name fewer candidates."
            )
        each = n * (2 * min(n, width) + min(width, 2 * POOL * len(problems[0].splits)))
        step = max(1, _SHARED_VALUES // max(each, 1))
        return (problems[start : start + step] for start in range(0, len(problems), step))

    def _learn(self, problems: Sequence[PanelProblem]) -> list[Learned]:
        references = self._references(problems)
        depth = max(POOL, *(size or self.columns.shape[1] for size in self.sizes))
        jobs = [
            ReferencePass(problem, depth, reference, self.compare)
            for problem, reference in zip(problems, references, strict=True)
        ]
        sweeps = sweep(self.columns, jobs, self.included, "Projecting", self.progress)
        lookup = gather(self.columns, (each for found in sweeps for each in found.leaders))
        return [self._finish(job, found, lookup) for job, found in zip(jobs, sweeps, strict=True)]

    def _references(self, problems: Sequence[PanelProblem]) -> list[AverageReference]:
        jobs = [
            ScreenPass(problem, max(POOL, len(self.included)), with_gram=True)
            if self._width > problem.n_samples
            else ScreenPass(problem, max(self._width, 1), with_gram=False)
            for problem in problems
        ]
        sweeps = sweep(self.columns, jobs, self.included, "Screening", self.progress)
        lookup = gather(self.columns, (each for found in sweeps for each in found.leaders))
        references = []
        with progress_bar(len(problems), "Fitting", show=self.progress, unit=" fits") as bar:
            for problem, found in zip(problems, sweeps, strict=True):
                references.append(self._reference(problem, found, lookup))
                bar.update()
        return references

    def _reference(self, problem: PanelProblem, found: Sweep, lookup: Lookup) -> AverageReference:
        features = [problem.standardise(lookup(screen))[0] for screen in found.leaders]
        # The prior variances add up to 1. Scaling the sum in place spares a copy of it.
        share = 1 / max(found.n_candidates, 1)
        gram = None if found.total is None else np.multiply(found.total, share, out=found.total)
        reference = average_reference(problem, gram, found.leaders, features, self.included)
        targets = [target._replace(dual=share * target.dual) for target in reference.targets]
        return reference._replace(targets=targets)

    def _finish(self, job: ReferencePass, found: Sweep, lookup: Lookup) -> Learned:
        problem, reference = job.problem, job.reference
        pools = list(map(np.union1d, found.leaders[::2], found.leaders[1::2]))
        panels = self._panels(problem, reference, pools, lookup)
        if None in self.sizes:
            coef, _ = reference.targets[-1].on(problem.standardise(lookup(pools[-1]))[0], pools[-1])
            panels[None] = pools[-1], coef, reference.held_out
        by_size = {}
        for size, (columns, coef, held_out) in panels.items():
            values = lookup(columns)
            panel = calibrated_panel(problem, values, coef, held_out, is_reference=size is None)
            profile = profile_features(values[problem.rows], np.zeros(len(held_out), np.intp), 1)
            by_size[size] = Chosen(
                columns, panel._replace(n_candidates=found.n_candidates), profile
            )
        whole = panel_of_scores(problem, reference.held_out) if self.compare else None
        return Learned(by_size, whole, found.total)

    def _panels(
        self,
        problem: PanelProblem,
        reference: AverageReference,
        pools: list[NDArray],
        lookup: Lookup,
    ) -> dict[int | None, tuple[NDArray, NDArray, NDArray]]:
        """Each size's columns and coefficients, and the scores of the inner folds' own panels."""
        scores: dict[int, list[NDArray]] = {size: [] for size in self.sizes if size is not None}
        if not scores:
            return {}
        last = {}
        for split, target, pool in zip(problem.splits, reference.targets, pools, strict=True):
            standardised, _ = problem.standardise(lookup(pool))
            features, (_, covariances) = split.net(standardised), target.on(standardised, pool)
            X, first = features[split.train], np.searchsorted(pool, self.included)
            order = choose_features(X, covariances, reference.shrinkage, max(scores), first)
            for size, each in scores.items():
                kept = order[:size]
                coef = project(X[:, kept], split.response.z, covariances[kept], reference.shrinkage)
                each.append(features[:, kept] @ coef)
                last[size] = pool[kept], coef
        return {size: (*last[size], problem.held_out(each)) for size, each in scores.items()}
