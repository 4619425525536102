"""The engine's results as fitted states, with the rivals that cross-validation compares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from hdbayes.core.columns import Aligned, Columns
from hdbayes.core.errors import InputError, collect_warnings
from hdbayes.core.types import Matrix, NDArray
from hdbayes.data.design.dataset import Dataset
from hdbayes.models.covariates import Covariates
from hdbayes.models.panel.calibration import calibrated_panel
from hdbayes.models.panel.engine import PanelEngine, RowSetResult
from hdbayes.models.panel.problem import PanelProblem
from hdbayes.models.refitting import ALL_FEATURES, COVARIATES_ALONE, PANEL_ALONE
from hdbayes.models.state import Fit, Inputs, with_state

_SPARE_SAMPLES = 4  # Beyond one for each of the covariates' columns.


class Fits(NamedTuple):
    """Every model of one set of rows. Each mapping but the first may be empty."""

    by_size: dict[int | None, Fit]
    without_covariates: dict[int | None, Fit]
    rivals: dict[str, Fit]
    reference_scores: NDArray | None


def fit_row_sets(
    engine: PanelEngine, data: Dataset, row_sets: Sequence[NDArray], seed: int
) -> list[Fits]:
    """Fit every size, and any rivals, to each set of rows."""
    columns, table = data.X, data.covariates
    codings = [None if table is None else Covariates.learn(table[rows]) for rows in row_sets]

    def problem_of(rows: NDArray, coding: Covariates | None) -> PanelProblem:
        with collect_warnings():  # A level that only other rows have is told of on predicting them.
            design = np.empty((len(rows), 0)) if coding is None else coding.design(table)
        if design.shape[1] > rows.sum() - _SPARE_SAMPLES:
            raise InputError(
                f"The covariates need {design.shape[1]} coefficients, which is too many for "
                f"{rows.sum()} samples. Use fewer covariates, or merge their levels."
            )
        return PanelProblem.of(data.outcome, rows, design, data.groups)

    def states(learned: RowSetResult, coding: Covariates | None) -> dict[int | None, Fit]:
        return {
            size: Fit(
                Inputs(columns.shape[1], _names(columns, kept), kept, profile, coding),
                panel._replace(seed=seed),
            )
            for size, (kept, panel, profile) in learned.by_size.items()
        }

    problems = list(map(problem_of, row_sets, codings))
    with_bare = engine.compare and table is not None
    results = engine.learn(problems + [problem_of(rows, None) for rows in row_sets if with_bare])
    fits = []
    for index, (problem, coding) in enumerate(zip(problems, codings, strict=True)):
        learned, no_column = results[index], np.empty(0, np.intp)
        rivals, bare = {}, {}
        if engine.compare:
            rivals[ALL_FEATURES] = Fit(Inputs(1, None, None, None, coding), learned.reference)
        if with_bare:
            inputs = Inputs(columns.shape[1], None, no_column, None, coding)
            rivals[COVARIATES_ALONE] = Fit(inputs, _covariates_alone(problem))
            bare = states(results[len(problems) + index], None)
        fits.append(Fits(states(learned, coding), bare, rivals, learned.reference_scores))
    return fits


def _names(columns: Columns, kept: NDArray) -> NDArray | None:
    return None if columns.names is None else columns.names[kept].astype(object)


def _covariates_alone(problem: PanelProblem) -> Any:
    nothing, zeros = np.empty((len(problem.rows), 0)), np.zeros(problem.n_samples)
    return calibrated_panel(problem, nothing, np.empty(0), zeros, is_reference=False)


@dataclass(frozen=True)
class PanelRefitter:
    """Hands out fits that are made already, with the few columns that they need."""

    model: Any
    fits: dict[bytes, Fits]
    indices: NDArray
    values: Matrix
    side: pd.DataFrame | None

    @classmethod
    def of(cls, model: Any, columns: Columns, fits: dict[bytes, Fits]) -> "PanelRefitter":
        """Read every panel's columns."""
        states = (
            s for f in fits.values() for s in (*f.by_size.values(), *f.without_covariates.values())
        )
        indices = np.unique(np.concatenate([state.inputs.selected for state in states]))
        return cls(model, fits, indices, columns.take(indices), columns.side)

    def fit(self, rows: NDArray, size: int | None) -> Any:
        return self._adopt(self.fits[rows.tobytes()].by_size[size], k=size)

    def rivals(self, rows: NDArray, size: int | None) -> dict[str, Any]:
        fits = self.fits[rows.tobytes()]
        rivals = {name: self._adopt(state, k=None) for name, state in fits.rivals.items()}
        if fits.without_covariates:
            rivals[PANEL_ALONE] = self._adopt(
                fits.without_covariates[size], k=size, covariates=None
            )
        if ALL_FEATURES in rivals:
            rivals[ALL_FEATURES] = _ScoredAlready(rivals[ALL_FEATURES], fits.reference_scores)
        return rivals

    def inputs(self, fitted: Any, rows: NDArray) -> Aligned:
        side = None if self.side is None else self.side[rows].reset_index(drop=True)
        if isinstance(fitted, _ScoredAlready):
            return Aligned(fitted.scores[rows, None], side=side)
        panel = self.values[:, np.searchsorted(self.indices, fitted.selected_)]
        return Aligned(panel[np.flatnonzero(rows)], side=side)

    def _adopt(self, state: Fit, **options: Any) -> Any:
        return with_state(clone(self.model).set_params(**options), state)


@dataclass(frozen=True)
class _ScoredAlready:
    """A model whose one feature is a score, summed during a pass so that no column is kept."""

    model: Any
    scores: Any

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if not name.startswith(("predict", "log_predictive")):
            raise AttributeError(name)
        return getattr(self.model, name)
