"""The passes that find each training's references, and keep the columns that lead in them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import InputError
from hdbayes.core.folds import DEFAULT_FOLDS
from hdbayes.core.progress import progress_bar
from hdbayes.core.types import NDArray
from hdbayes.models.panel.passes import ReferencePass, ScreenPass, gather, sweep
from hdbayes.models.panel.problem import PanelProblem
from hdbayes.models.panel.references import POOL, AverageReference, average_reference
from hdbayes.models.pipeline.training import Training
from hdbayes.outcomes import Outcome
from hdbayes.selection.survey import Survey

#: The limit on samples times the lesser of samples and features: 10,000 samples of wide data.
MOST_VALUES = 10**8
#: Fits share their passes over the data for as long as they hold this many values between them.
_SHARED_VALUES = 2**27
_SPARE_SAMPLES = 4  # Beyond one for each of the covariates' columns.


class Found(NamedTuple):
    """What the passes kept for one response of one training."""

    problem: PanelProblem
    reference: AverageReference
    leaders: list[NDArray]  # for each split: by coefficient, and then by covariance
    n_candidates: int
    scores: NDArray  # by the reference, of all samples; only for rivals


def find_references(
    columns: Columns,
    trainings: Sequence[Training],
    responses: Callable[[Training], Sequence[Outcome]],
    sizes: Sequence[int | None],
    *,
    compare: bool,
    progress: bool,
    program: Callable[..., list[AverageReference]] | None = None,
) -> tuple[Survey, dict[Any, list[Found]]]:
    """Make two passes, for as many trainings at once as memory allows."""
    included, depth = np.array(trainings[0].included, np.intp), max(POOL, *(k or 1 for k in sizes))
    found: dict[Any, list[Found]] = {training.key: [] for training in trainings}
    for batch in _batches(columns, trainings):
        problems = [_problem(training, each) for training in batch for each in responses(training)]
        references = (program or _references)(columns, problems, included, progress)
        both = list(zip(problems, references, strict=True))
        jobs = [ReferencePass(problem, depth, reference, compare) for problem, reference in both]
        passed = sweep(columns, jobs, included, "Projecting", progress)
        for (problem, reference), result in zip(both, passed, strict=True):
            scores = result.total if reference.scores is None else reference.scores
            kept = Found(problem, reference, result.leaders, result.n_candidates, scores)
            found[problem.key].append(kept)
    wanted = [some for each in found.values() for kept in each for some in kept.leaders]
    return gather(columns, [columns.visible] if None in sizes else wanted), found


def check_size(columns: Columns) -> None:
    """Refuse data whose inner products would not fit in an ordinary machine's memory."""
    n, width = columns.shape[0], len(columns.visible)
    if n * min(n, width) > MOST_VALUES:
        raise InputError(
            f"{n:,} samples of {width:,} features are too many for a panel model, which takes "
            f"{int(MOST_VALUES**0.5):,} samples of any number of features, or {MOST_VALUES:,} "
            "values in all. Fit it to a random subset of the samples, or name fewer candidates."
        )


def read(survey: Survey, columns: NDArray) -> NDArray:
    """All samples' values of some surveyed columns."""
    return dense(survey.columns[:, np.searchsorted(survey.indices, columns)])


def _batches(columns: Columns, trainings: Sequence[Training]) -> Iterator[Sequence[Training]]:
    n, width = max(int(training.rows.sum()) for training in trainings), len(columns.visible)
    each = n * (2 * min(n, width) + min(width, 2 * POOL * (DEFAULT_FOLDS + 1)))
    step = max(1, _SHARED_VALUES // max(each, 1))
    return (trainings[start : start + step] for start in range(0, len(trainings), step))


def _problem(training: Training, response: Outcome) -> PanelProblem:
    n_samples, width = training.design()[training.rows].shape
    if width > n_samples - _SPARE_SAMPLES:
        raise InputError(
            f"The covariates need {width} coefficients, which is too many for {n_samples} "
            "samples. Use fewer covariates, or merge their levels."
        )
    return PanelProblem.of(training, response)


def _references(
    columns: Columns, problems: Sequence[PanelProblem], included: NDArray, progress: bool
) -> list[AverageReference]:
    """The first pass, and each problem's model of all the features."""
    width, firsts = len(columns.visible), {problem.key: problem for problem in problems[::-1]}
    jobs = [
        ScreenPass(problem, max(POOL, len(included)), with_gram=problem is firsts[problem.key])
        if width > problem.n_samples
        else ScreenPass(problem, max(width, 1), with_gram=False)
        for problem in problems
    ]
    passed = sweep(columns, jobs, included, "Screening", progress)
    survey = gather(columns, [leaders for result in passed for leaders in result.leaders])
    references, gram = [], None
    with progress_bar(len(jobs), "Fitting", show=progress, unit=" fits") as bar:
        for problem, result in zip(problems, passed, strict=True):
            count = max(result.n_candidates, 1)
            if problem is firsts[problem.key]:  # A training's responses share its inner products.
                gram = (
                    None if result.total is None else np.divide(result.total, count, result.total)
                )
            screens = (problem.standardise(read(survey, some))[0] for some in result.leaders)
            references.append(
                average_reference(problem, gram, result.leaders, screens, len(included), count)
            )
            bar.update()
    return references
