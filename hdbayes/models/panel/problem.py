"""One fit's samples, its inner folds, and how it standardises a feature."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hdbayes.core.types import NDArray
from hdbayes.models.inputs.profile import rounded_outwards
from hdbayes.models.links.responses import WorkingResponse, response_of
from hdbayes.models.panel.state import LinearPanel
from hdbayes.models.pipeline.training import Training
from hdbayes.outcomes import Outcome

_EXPLAINED = 1e-6  # With less of its spread left, a feature only restates the covariates.


class InnerSplit(NamedTuple):
    """The rows of a fit that one reference learns from. The rest of them are held out."""

    train: NDArray
    response: WorkingResponse  # of those rows
    design: NDArray  # of all the fit's rows

    def net(self, values: NDArray) -> NDArray:
        """Columns over all the fit's rows, centred and adjusted as the training rows say."""
        return self.response.net_of(values[self.train], values, self.design)

    def spread_out(self, values: NDArray) -> NDArray:
        """A value for each training row, with 0 for the others."""
        whole = np.zeros(len(self.train))
        whole[self.train] = values
        return whole


class Scaling(NamedTuple):
    """What standardising learned of some features."""

    means: NDArray
    low: NDArray  # new values are clipped about a standard deviation beyond the training range
    high: NDArray
    spread: NDArray
    loadings: NDArray  # (covariates, features)
    factors: NDArray  # 1 / the spread net of the covariates; 0 if there is none

    def panel(self, coef: NDArray) -> LinearPanel:
        """The score in the features' own units, given their standardised coefficients."""
        own = (coef.T * self.factors).T
        return LinearPanel(own, -self.loadings @ own, self.means, self.low, self.high)


@dataclass(frozen=True, eq=False)
class PanelProblem:
    """The samples of one fit. Its last split trains on all of them, and the others are folds."""

    key: Any  # its training's
    rows: NDArray  # a mask over the data's samples
    design: NDArray  # the covariates of all the data's samples, centred on `rows`
    splits: tuple[InnerSplit, ...]

    @classmethod
    def of(cls, training: Training, outcome: Outcome) -> "PanelProblem":
        """Fit the covariates alone in each inner fold. `outcome` is what to regress."""
        rows, design = training.rows, training.design()
        seen, own = outcome.take(rows), design[rows]
        trains = [each.rows[rows] for each in (*training.inner_folds(), training)]
        splits = (InnerSplit(t, response_of(seen.take(t), own[t]), own) for t in trains)
        return cls(training.key, rows, design, tuple(splits))

    @property
    def response(self) -> WorkingResponse:
        return self.splits[-1].response

    def position_of(self, fold: Training) -> int:
        """Which split trains on a fold's rows."""
        return [split.train.tobytes() for split in self.splits].index(
            fold.rows[self.rows].tobytes()
        )

    @property
    def n_samples(self) -> int:
        return len(self.response.z)

    def standardise(self, columns: NDArray) -> tuple[NDArray, Scaling]:
        """This fit's rows of some columns: gaps filled, net of the covariates, with spread 1.

        The inner folds share this scale, which knows nothing of the outcome, so that one matrix
        of inner products serves them all.
        """
        values = columns[self.rows].astype(np.float64, copy=False)
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        means = values.mean(axis=0)
        if len(gappy := np.flatnonzero(np.isnan(means))):
            some = values[:, gappy]
            gaps = np.isnan(some)
            means[gappy] = np.nansum(some, axis=0) / np.maximum((~gaps).sum(axis=0), 1)
            values[:, gappy] = np.where(gaps, means[gappy], some)
        values -= means
        left = spread = _root_mean_squares(values)
        loadings = self.response.loadings(values)
        if len(loadings):
            values -= self.response.design @ loadings
            left = _root_mean_squares(values)
        usable = (high > low) & (left > _EXPLAINED * spread)
        factors = np.divide(1, left, out=np.zeros(len(left)), where=usable)
        values *= factors
        # About one spread beyond the range, to the nearest quarter: no sample's value shows.
        ends = np.nan_to_num(low), np.nan_to_num(high)
        low, high = (rounded_outwards(end, means, spread / 4, 3.5) for end in ends)
        return values, Scaling(means, low, high, spread, loadings, factors)

    def held_out(self, scores: list[NDArray]) -> NDArray:
        """Each row from the fold that did not learn from it, given each split's scores.

        They are centred and adjusted as the whole fit's response is, or a fold's own mean would
        count as an error.
        """
        held = np.empty_like(scores[0])
        for split, part in zip(self.splits[:-1], scores, strict=False):
            held[~split.train] = self.response.net(part)[~split.train]
        return held


def _root_mean_squares(values: NDArray) -> NDArray:
    return np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))
