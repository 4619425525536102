"""Tuning a fitted panel on a few labelled samples of another cohort."""

import numpy as np

from hdbayes.core.types import Matrix, NDArray
from hdbayes.models.gaussian import predictive
from hdbayes.models.gaussian.state import GaussianState


def recalibrated(
    state: GaussianState, values: Matrix, design: NDArray, y: NDArray
) -> tuple[GaussianState, NDArray]:
    """The state with a further scale on its evidence, and the shift to add to the panel's values.

    The shift closes the samples' mean gap from their own classes' means. A sample would flatter a
    shift that it helped to set, so for the scale each is shifted by the others alone.
    """
    adjusted = state.adjusted(values, design)
    gaps = state.panel.mean[y] - adjusted
    total, count = np.nansum(gaps, axis=0), (~np.isnan(gaps)).sum(axis=0)
    held_out = adjusted + (total - gaps) / np.where(count > 1, count - 1, np.nan)
    evidence = predictive.class_evidence(state.panel, state.settings.each, held_out)
    settings = predictive.weigh_again(state.settings, evidence, y, state.log_prior(design))
    tuned = state._replace(settings=settings, evidence_scale=settings.mean_scale, recalibrated=True)
    return tuned, total / np.maximum(count, 1)
