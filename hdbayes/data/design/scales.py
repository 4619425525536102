"""The transform that raw counts or intensities need, judged from their values."""

import numpy as np

from hdbayes.core.features import ONE_ASSAY
from hdbayes.core.types import NDArray
from hdbayes.data.inputs.transforms import TransformRequest

_AS_GIVEN = TransformRequest("none"), None
_VALUES_TO_JUDGE = 50_000
_HIGHEST_SCORE = 12  # Genotypes, grades and ratings end below this.
_DEEPEST_COUNT = 1e5  # for a typical feature; mass spectrometry starts here


def choose_transform(values: NDArray, known: str | None) -> tuple[TransformRequest, str | None]:
    """A transform and its reason. A file's format may tell "counts" from "intensities"."""
    values = values[:: 1 + len(values) // 100]
    values = values[:, :: 1 + values.size // _VALUES_TO_JUDGE]
    positive, negative = values[values > 0], values[values < 0]
    if known == "as given" or not len(positive) or (values.shape[1] < ONE_ASSAY and not known):
        return _AS_GIVEN
    middle, high, top = np.quantile(positive, [0.5, 0.9, 0.99])
    long_tailed = top > 4 * middle and top > 1.7 * high
    if len(negative):  # A background was subtracted, and what lies within its noise is unknown.
        noise, reach = np.quantile(-negative, [0.5, 0.99])
        if long_tailed and middle > 50 and top > 3 * reach:
            return TransformRequest("log2", _rounded(noise)), "look like unlogged intensities"
        return _AS_GIVEN
    if known == "counts" or (known is None and _are_counts(values, positive, long_tailed)):
        return TransformRequest("log-cpm"), "look like counts"
    if not (long_tailed or (known == "intensities" and middle > 50)):
        return _AS_GIVEN
    if (values == 0).any() and positive.min() < 1 < middle:
        return TransformRequest("log1p"), "look like unlogged abundances"
    return TransformRequest("log2", _rounded(positive.min())), "look like unlogged intensities"


def _are_counts(values: NDArray, positive: NDArray, long_tailed: bool) -> bool:
    """Whole numbers that reach down to a few reads, or that scale with each sample's depth."""
    # Estimated counts have fractions only where reads are shared between genes.
    if np.mean(positive % 1 == 0) < 0.4 or positive.max() <= _HIGHEST_SCORE:
        return False
    if (least := np.nanmin(values)) > 1 and np.mean(values == least) > 0.02:  # A scanner's floor.
        return False
    counts = np.nan_to_num(values)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    depths = np.median((counts + 0.5) / (counts.mean(axis=0) + 0.5), axis=1)
    depth_varies = np.std(np.log(depths)) > 0.15
    if long_tailed:
        small = np.mean(positive < 10) > 0.02 and np.mean(positive == positive.min()) < 0.9
        return bool(small or (depth_varies and np.median(positive) < _DEEPEST_COUNT))
    dispersion = np.mean((counts - expected) ** 2 / np.maximum(expected, 1e-9))
    return bool(depth_varies and 0.8 < dispersion < 1.25)  # Poisson's is 1.


def _rounded(floor: float) -> float:
    """Down to a power of two, which is no sample's own value."""
    return float(2 ** np.floor(np.log2(floor)))
