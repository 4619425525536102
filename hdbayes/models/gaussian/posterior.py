"""What every engine is given, and what it hands back."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray
from hdbayes.selection.drop_curve import DropCurve

LOG_RATIO_MEAN, LOG_RATIO_SD = -4.0, 4.0
# Without a floor, features that are constant within every class would make the posterior improper.
MIN_WITHIN_SHARE = 1e-6


@jax.tree_util.register_static
@record("gaussian.prior")
@dataclass(frozen=True)
class Prior:
    """The priors. Those of the levels and of the log noise scale are normal around 0, or flat."""

    signal_df: float = 3.0
    noise_df: float = 6.0
    log_noise_scale_sd: float = np.inf
    level_sd: float = np.inf

    @property
    def shared_signal(self) -> bool:
        """Whether every feature has the same signal variance."""
        return self.signal_df == np.inf

    def log_ratio_density(self, log_ratio: Any) -> Any:
        """The log prior density of the log ratio, up to a constant."""
        return -0.5 * ((log_ratio - LOG_RATIO_MEAN) / LOG_RATIO_SD) ** 2


class Correction(NamedTuple):
    """The features that the screen dropped, as the posterior sees them."""

    log_drop: DropCurve
    n_dropped: NDArray


@record("gaussian.statistics")
class Statistics(NamedTuple):
    """The sufficient statistics of each feature, from its observed values."""

    counts: Any  # (classes, features)
    means: Any  # (classes, features); the overall mean where a class has no value
    within: Any  # (features,), the sum of squares within classes


class Moments(NamedTuple):
    """All that prediction needs from the posterior."""

    mean: Any  # (classes, features), of the class means
    variance: Any  # (classes, features), of the class means
    noise_variance: Any  # (features,), its posterior mean


class Posterior(NamedTuple):
    """An engine's result. Draws and statistics have the axes (chain, draw)."""

    moments: Moments
    draws: dict[str, NDArray]  # of the hyperparameters
    sample_stats: dict[str, NDArray]


def summarise(values: Any, y: Any, n_classes: int, xp: Any = np) -> Statistics:
    """Reduce (samples, features) values, with NaN for missing, using NumPy or ``jax.numpy``."""
    seen = ~xp.isnan(values)
    members = (xp.arange(n_classes)[:, None] == y).astype(values.dtype)
    counts = members @ seen.astype(values.dtype)
    centre = xp.where(seen, values, 0).sum(axis=0) / xp.maximum(counts.sum(axis=0), 1)
    centred = xp.where(seen, values - centre, 0)
    means = members @ centred / xp.maximum(counts, 1)
    within = (xp.where(seen, centred - means[y], 0) ** 2).sum(axis=0)
    floor = MIN_WITHIN_SHARE * (centred**2).sum(axis=0)
    return Statistics(counts, centre + means, xp.maximum(within, floor))


def between_squares(statistics: Statistics) -> Any:
    """Each feature's sum of squares between classes."""
    counts, means, _ = statistics
    centre = (counts * means).sum(axis=0) / counts.sum(axis=0)
    return (counts * (means - centre) ** 2).sum(axis=0)
