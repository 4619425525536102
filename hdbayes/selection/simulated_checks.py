"""Whether a simulated drop probability can be trusted where the posterior will lie.

That is wherever the share of features kept could be the real screen's. Errors are measured in
the log of the whole factor, in which 1 is enough to move a posterior.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from hdbayes.core.errors import ConvergenceWarning, warn
from hdbayes.core.types import NDArray

_TOLERABLE_ERROR = 1.0
_SIGMAS = 3.0
_PROBES_PER_AXIS = 6


class Tally(NamedTuple):
    """How many features a screen kept and dropped: the real one, or one at each simulated point."""

    kept: NDArray
    dropped: NDArray

    @property
    def log_odds(self) -> NDArray:
        """Of a drop. Half a feature on each side keeps them finite."""
        return np.log((self.dropped + 0.5) / (self.kept + 0.5))

    @property
    def log_drop(self) -> NDArray:
        return special.log_expit(self.log_odds)

    @property
    def errors(self) -> NDArray:
        """The standard error of `log_drop`."""
        return np.sqrt(np.exp(-self.log_odds) / (self.kept + self.dropped))

    @property
    def variance(self) -> NDArray:
        """That of `log_odds`."""
        return 1 / (self.kept + 0.5) + 1 / (self.dropped + 0.5)


def check_simulations(grid: Tally, real: Tally) -> float:
    """Return the Monte Carlo error of the factor, and warn if it matters."""
    order = np.argsort(grid.log_odds, axis=None)
    log_odds, log_errors = grid.log_odds.ravel()[order], np.log(grid.errors).ravel()[order]
    error = float(real.dropped) * math.exp(np.interp(real.log_odds, log_odds, log_errors))
    if error > _TOLERABLE_ERROR:
        needed = 1.2 * np.max(grid.kept + grid.dropped) * (error / _TOLERABLE_ERROR) ** 2
        warn(
            f"With {real.dropped:,} features dropped, the Monte Carlo error in the log of the "
            f"selection factor is {error:.3g}, enough to move the posterior. Raise "
            f"n_simulations to about {int(float(f'{needed:.2g}')):,}.",
            ConvergenceWarning,
        )
    return error


def check_bounds(axes: Sequence[NDArray], grid: Tally, real: Tally) -> None:
    """Warn if the share that was kept calls for values beyond the bounds."""
    surprise = (grid.log_odds - real.log_odds) / np.sqrt(grid.variance + real.variance)
    if surprise.min() > _SIGMAS or surprise.max() < -_SIGMAS:
        shares = special.expit(-grid.log_odds)
        warn(
            f"The screen kept {real.kept / (real.kept + real.dropped):.3g} of the features, but "
            f"within the bounds the model keeps from {shares.min():.3g} to {shares.max():.3g}. "
            "Widen the bounds, and check that simulate_score and the threshold match the screen.",
            ConvergenceWarning,
        )
    elif len(axes) == 1:  # With more, values that fit the share always run out to some bound.
        for name, end, inside in [("lower", 0, 2), ("upper", -1, -3)]:
            change = abs(grid.log_drop[end] - grid.log_drop[inside])
            if abs(surprise[end]) < _SIGMAS and _matters(change, grid.errors[end], real):
                warn(
                    f"The {name} bound, {axes[0][end]:g}, fits the share of features that were "
                    "kept, and the drop probability still changes there. So the posterior may "
                    "lie beyond it, where the curve is a guess. Widen the bounds.",
                    ConvergenceWarning,
                )


def check_interpolation(
    axes: Sequence[NDArray],
    log_drop: Callable[..., NDArray],
    simulate: Callable[[NDArray], Tally],
    real: Tally,
) -> float:
    """Simulate between the knots. Return the spline's worst error, and warn if it matters."""
    points = _likely_points(axes, log_drop, real)
    found = simulate(points)
    gaps = np.abs(log_drop(*points) - found.log_drop)
    if (bad := _matters(gaps, found.errors, real)).any():
        worst = np.argmax(gaps * bad)
        where = ", ".join(f"{value:.3g}" for value in points[:, worst])
        warn(
            f"Between its knots, at {where}, the log of the selection factor is off by "
            f"{real.dropped * gaps[worst]:.3g}, enough to move the posterior. Narrow the bounds, "
            "raise n_knots, or give a variance or a rate on the scale of its logarithm.",
            ConvergenceWarning,
        )
    return float(real.dropped * gaps.max())


def _likely_points(
    axes: Sequence[NDArray], log_drop: Callable[..., NDArray], real: Tally
) -> NDArray:
    """A few (axes, points) values, spread over those at which the spline fits the real share."""
    unit = stats.qmc.Sobol(len(axes), scramble=False).random_base2(13).T
    points = np.array([axis[0] + np.ptp(axis) * row for axis, row in zip(axes, unit, strict=True)])
    kept_share = -np.expm1(log_drop(*points))
    misfit = np.abs(special.logit(kept_share) + real.log_odds) / np.sqrt(real.variance)
    # Sobol's points come in an order that spreads them, which a stable sort keeps.
    best = np.argsort(np.maximum(misfit, _SIGMAS), kind="stable")
    return points[:, best[: _PROBES_PER_AXIS * len(axes)]]


def _matters(gap: NDArray, error: NDArray, real: Tally) -> NDArray:
    """Whether a gap between two estimates, less what chance could give, moves the posterior."""
    return real.dropped * (gap - _SIGMAS * math.sqrt(2) * error) > _TOLERABLE_ERROR
