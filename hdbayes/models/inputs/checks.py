"""The check of new samples for the families that keep no panel, and so have no `Domain`."""

from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.errors import counted, listing, warn
from hdbayes.core.features import as_numbers, column_names, feature_label, sample_labels
from hdbayes.core.types import Data
from hdbayes.models.inputs.domain import Verdict

_FAR_WIDTHS = 2.0  # How far beyond a training range is far, in widths of that range.


def check_ranges(ranges: dict[int, tuple[float, float]], X: Data, samples: Any) -> Verdict:
    """Warn of values far outside the training range, as after a change of unit."""
    verdict = Verdict.all_ok(len(X))
    if not ranges:
        return verdict
    values = as_numbers(pd.DataFrame(X).iloc[:, list(ranges)]).astype(float)
    low, high = np.array(list(ranges.values())).T
    far = (np.maximum(low - values, values - high) > _FAR_WIDTHS * (high - low)) & (high > low)
    if not far.any():
        return verdict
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
    for name, flags in zip(features, far.T, strict=True):
        verdict.add(f"{name} is out of range", np.flatnonzero(flags), withhold=False)
    return verdict
