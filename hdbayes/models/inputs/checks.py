"""Checks of a new batch against the training data."""

from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.columns import BLOCK_VALUES, dense
from hdbayes.core.errors import counted, listing, warn
from hdbayes.core.features import as_numbers, column_names, feature_label, sample_labels
from hdbayes.core.types import Data, Matrix, NDArray
from hdbayes.models.inputs.covariates import Covariates
from hdbayes.models.inputs.profile import Profile

# Training samples flatter the panel that they chose, so new ones are allowed somewhat further out.
_DISTANCE_ALLOWANCE = 1.3
_SHARE_OUT_OF_RANGE = 0.5
_SPREAD_RATIOS = (0.02, 8.0)  # A batch of one class may rightly spread much less.
_FEWEST_FOR_SPREAD = 5
_FAR_DEVIATIONS = 8.0
_FAR_WIDTHS = 2.0  # How far beyond a training range is far, in widths of that range.


def check_ranges(ranges: dict[int, tuple[float, float]], X: Data, samples: Any) -> None:
    """Warn of values far outside the training range, as after a change of unit."""
    if not ranges:
        return
    values = as_numbers(pd.DataFrame(X).iloc[:, list(ranges)]).astype(float)
    low, high = np.array(list(ranges.values())).T
    far = (np.maximum(low - values, values - high) > _FAR_WIDTHS * (high - low)) & (high > low)
    if not far.any():
        return
    labels = column_names(X)
    features = np.array([feature_label(labels, j) for j in ranges])
    row, column = np.argwhere(far)[0]
    rows = sample_labels(samples, len(values))[far.any(axis=1)]
    warn(
        f"Far outside the training range: {listing(features[far.any(axis=0)])}, in "
        f"{counted(len(rows), 'sample')}, {listing(rows)}. {str(features[column])!r} is "
        f"{values[row, column]:,.4g} in the first, and ran from {low[column]:,.4g} to "
        f"{high[column]:,.4g} in training. Check the units; those predictions are guesses."
    )


def check_panel(profile: Profile, values: Matrix, samples: Any) -> None:
    """Warn of a batch on another scale, of samples unlike any class, and of empty samples."""
    if values.shape[1] == 0:
        return
    names = sample_labels(samples, values.shape[0])
    sample = dense(values[: max(1, BLOCK_VALUES // values.shape[1])])
    if _is_off_scale(profile, sample):
        warn(
            f"This batch seems to be on another scale: the panel's values run from "
            f"{np.nanmin(sample):,.4g} to {np.nanmax(sample):,.4g}, and in training from "
            f"{np.nanmin(profile.low):,.4g} to {np.nanmax(profile.high):,.4g}. Check its logarithm "
            "and normalisation; until then the predictions are not to be trusted."
        )
        return
    unlike = profile.distance(values) > _DISTANCE_ALLOWANCE * profile.farthest
    if unlike.any():
        who = f"{counted(int(unlike.sum()), 'sample')}, {listing(names[unlike], 10)}"
        warn(
            f"Unlike any class in training: {who}. Probabilities only compare the classes with "
            "each other."
            if len(profile.class_sizes) > 1
            else f"Unlike the training samples: {who}. Those predictions are guesses."
        )
    empty = np.flatnonzero(np.isnan(sample).all(axis=1))
    if len(empty):
        warn(f"Every value of the panel is missing for {listing(names[empty])}.")


def check_covariate_units(covariates: Covariates, table: Any) -> None:
    """Warn of a number far from its training values, such as an age in months."""
    for covariate in (each for each in covariates.each if len(each.means) and not each.levels):
        values, mean = covariate.columns(table[covariate.key])[:, 0], covariate.means[0]
        if (far := abs(values - mean) > _FAR_DEVIATIONS * covariate.scales[0]).any():
            warn(
                f"Far outside the training range: the covariate {covariate.name!r}, in "
                f"{counted(int(far.sum()), 'sample')}. It is {values[far][0]:,.4g} in the first, "
                f"and was {mean:,.4g} on average in training. Check the units."
            )


def _is_off_scale(profile: Profile, values: NDArray) -> bool:
    seen = ~np.isnan(values)
    outside = (values < profile.low) | (values > profile.high)
    if seen.sum() >= _FEWEST_FOR_SPREAD and outside.sum() > _SHARE_OUT_OF_RANGE * seen.sum():
        return True
    # Logged values can lie inside the range of raw ones, but they spread far less.
    usable = (seen.sum(axis=0) >= _FEWEST_FOR_SPREAD) & (profile.spread > 0)
    ratios = np.nanstd(values[:, usable], axis=0) / profile.spread[usable]
    ratios = ratios[ratios > 0]
    return len(ratios) > 0 and not _SPREAD_RATIOS[0] < np.median(ratios) < _SPREAD_RATIOS[1]
