"""The default engine: integrate over the two hyperparameters, without sampling.

The posterior is a ridge: the log noise scale is nearly normal given the log ratio, which itself
can have a cliff on one side and a long tail on the other. So climb to the top, walk down the ridge
both ways, and interpolate. It is a few dozen evaluations of a small grid, all in NumPy.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from hdbayes.core.errors import InputError
from hdbayes.core.types import NDArray
from hdbayes.kernels.quadrature import Rule, condense, gauss_hermite
from hdbayes.models.gaussian.collapsed import conditional_moments, log_evidence
from hdbayes.models.gaussian.contrasts import Contrasts
from hdbayes.models.gaussian.posterior import LOG_RATIO_MEAN, Correction, Moments, Prior

_BLOCK = 400  # features at once, whose grids stay in the processor's cache
_DEPTH = 11.0  # The walk ends this far below the top, in log density.
_STRIDE = 1.5  # in local standard deviations
_MAX_STEPS = 100
_N_CELLS = 512
# From this many features on, Laplace's method integrates the log noise scale well enough.
_LAPLACE_FEATURES = 100


class Ridge(NamedTuple):
    """The posterior on a fine grid of log ratios, with the law of the log noise scale at each."""

    log_ratio: NDArray
    weights: NDArray
    noise_mean: NDArray
    noise_sd: NDArray


class _Point(NamedTuple):
    """A cut across the ridge."""

    log_ratio: float
    log_evidence: float  # with the log noise scale integrated out
    log_density: float
    slope: float
    precision: float
    noise_mean: float
    noise_sd: float
    noise_drift: float  # the change of `noise_mean` with the log ratio


def integrate(
    contrasts: Contrasts, prior: Prior, correction: Correction | None
) -> tuple[Moments, Ridge]:
    """Return the features' posterior moments, and the posterior of the hyperparameters."""
    surface = _Surface(contrasts, prior, correction)
    top = _summit(surface, *_first_guess(contrasts, prior, correction))
    points = [*reversed(_descend(surface, top, -1)), top, *_descend(surface, top, 1)]
    path = _Point(*np.transpose(points))
    log_ratio = np.linspace(points[0].log_ratio, points[-1].log_ratio, _N_CELLS)
    evidence = interpolate.CubicSpline(path.log_ratio, path.log_evidence)(log_ratio)
    ridge = Ridge(
        log_ratio,
        special.softmax(evidence + surface.log_prior(log_ratio)),
        np.interp(log_ratio, path.log_ratio, path.noise_mean),
        np.interp(log_ratio, path.log_ratio, path.noise_sd),
    )
    return _average_moments(surface, ridge), ridge


def moments_at_mode(contrasts: Contrasts, prior: Prior, correction: Correction | None) -> Moments:
    """The features' moments at the top of the ridge: a quarter of the work, for inner folds."""
    surface = _Surface(contrasts, prior, correction)
    top = _summit(surface, *_first_guess(contrasts, prior, correction))
    last_step = np.clip(top.slope / max(top.precision, 1e-2), -1, 1)
    return surface.moments(top.log_ratio + last_step, top.noise_mean + top.noise_drift * last_step)


def draw_hyperparameters(
    ridge: Ridge, rng: np.random.Generator, shape: tuple[int, int]
) -> dict[str, NDArray]:
    """Independent draws."""
    cells = rng.choice(len(ridge.weights), shape, p=ridge.weights)
    width = ridge.log_ratio[1] - ridge.log_ratio[0]
    return {
        "log_ratio": ridge.log_ratio[cells] + width * rng.uniform(-0.5, 0.5, shape),
        "log_noise_scale": rng.normal(ridge.noise_mean[cells], ridge.noise_sd[cells]),
    }


class _Surface:
    """The log posterior of the log ratio and the log noise scale."""

    def __init__(self, contrasts: Contrasts, prior: Prior, correction: Correction | None):
        self.prior, self.correction = prior, correction
        self.shape = len(contrasts.loadings), len(contrasts.within)
        starts = range(0, self.shape[1], _BLOCK)
        self.blocks = [contrasts.take(slice(start, start + _BLOCK)) for start in starts]
        self.noise_rule = gauss_hermite(5) if self.shape[1] < _LAPLACE_FEATURES else None

    def log_prior(self, log_ratio: NDArray) -> NDArray:
        """All that is known before the kept features are seen, the screen included."""
        density = self.prior.log_ratio_density(log_ratio)
        if self.correction is None:
            return density
        return density + self.correction.n_dropped * self.correction.log_drop.with_numpy(log_ratio)

    def evidence(self, log_ratio: float, log_noise: float) -> NDArray:
        if not self.blocks:  # Nothing informs the noise scale, and any proper law will do.
            return np.array([-(log_noise**2) / 2, 0, -log_noise, 0, 0, 0, -1])
        hyper = np.array([log_ratio, log_noise])
        with np.errstate(all="ignore"):  # `cut` checks the result.
            return np.sum([log_evidence(hyper, block, self.prior) for block in self.blocks], axis=0)

    def moments(self, log_ratio: float, log_noise: float) -> Moments:
        if not self.blocks:
            return Moments(np.empty(self.shape), np.empty(self.shape), np.empty(0))
        hyper = np.array([log_ratio, log_noise])
        parts = [conditional_moments(hyper, block, self.prior) for block in self.blocks]
        return Moments(*map(np.hstack, zip(*parts, strict=True)))

    def cut(self, log_ratio: float, log_noise: float) -> _Point:
        """Integrate across the ridge, starting from a guess of where it runs."""
        found = np.empty(7)

        def across(at: float) -> tuple[float, float]:
            found[:] = self.evidence(log_ratio, at)
            if not np.isfinite(found).all():
                raise InputError(
                    "The features' scales differ too widely to fit them together. Take "
                    "logarithms, or set standardize=True."
                )
            return found[2], -found[6]

        log_noise = _climb(across, log_noise, tolerance=1.0)
        value, slope, noise_slope, bend, twist, _, noise_bend = found.tolist()
        variance = 1 / max(-noise_bend, 1e-2)
        mean, sd = log_noise + noise_slope * variance, math.sqrt(variance)
        evidence = value + noise_slope**2 * variance / 2 + math.log(sd)
        if self.noise_rule is not None:
            evidence, mean, sd = self._refine(log_ratio, mean, sd, self.noise_rule)
        step = 1e-3
        before, here, after = self.log_prior(log_ratio + step * np.array([-1, 0, 1]))
        return _Point(
            log_ratio,
            evidence,
            evidence + here,
            slope + twist * noise_slope * variance + (after - before) / (2 * step),
            -(bend + twist**2 * variance + (before - 2 * here + after) / step**2),
            mean,
            sd,
            twist * variance,
        )

    def follow(self, point: _Point, log_ratio: float) -> _Point:
        """The cut at another log ratio."""
        moved = np.clip(point.noise_drift, -1, 1) * (log_ratio - point.log_ratio)
        return self.cut(log_ratio, point.noise_mean + moved)

    def _refine(
        self, log_ratio: float, mean: float, sd: float, rule: Rule
    ) -> tuple[float, float, float]:
        nodes = mean + sd * rule.nodes
        values = np.array([self.evidence(log_ratio, node)[0] for node in nodes])
        weights = rule.weights * np.exp(values - values.max() + rule.nodes**2 / 2)
        total = weights.sum()
        centre = weights @ nodes / total
        spread = math.sqrt(weights @ (nodes - centre) ** 2 / total)
        return values.max() + math.log(sd * total), centre, spread


def _first_guess(
    contrasts: Contrasts, prior: Prior, correction: Correction | None
) -> tuple[float, float]:
    within = contrasts.within
    if len(within) == 0:
        return LOG_RATIO_MEAN, 0.0
    n, between = contrasts.df + 1, contrasts.between
    noise = (within + between / n) / np.maximum(n - len(contrasts.loadings), 1)
    log_ratio = np.log(np.median(between / noise / n) / 2 + 1e-3)
    if correction is not None:  # Where the screen would keep about as many as it did.
        knots, coefficients = correction.log_drop
        too_few = coefficients[1:, 0] > np.log(correction.n_dropped / len(within))
        log_ratio = min(log_ratio, knots[too_few].max(initial=-8.0))
    precision = np.mean(1 / np.maximum(noise, np.median(noise) / 20))
    return float(log_ratio), float(-np.log(precision))


def _climb(measure: Callable[[float], tuple[float, float]], at: float, tolerance: float) -> float:
    """Newton's method, kept safe by a bracket, until the top is within `tolerance` deviations.

    `measure` returns the slope and minus the curvature. Its last call is at the point returned.
    """
    low, high = -math.inf, math.inf
    for _ in range(_MAX_STEPS):
        slope, precision = measure(at)
        precision = max(precision, 1e-2)
        if abs(slope) < tolerance * math.sqrt(precision) or high - low < 1e-6:
            break
        low, high = (at, high) if slope > 0 else (low, at)
        proposal = at + min(max(slope / precision, -2.0), 2.0)
        at = proposal if low < proposal < high else (low + high) / 2
    return at


def _summit(surface: _Surface, log_ratio: float, log_noise: float) -> _Point:
    point = surface.cut(log_ratio, log_noise)

    def along(at: float) -> tuple[float, float]:
        nonlocal point
        point = point if at == point.log_ratio else surface.follow(point, at)
        return point.slope, point.precision

    _climb(along, log_ratio, tolerance=1.0)
    return point


def _descend(surface: _Surface, top: _Point, direction: int) -> list[_Point]:
    points, highest = [top], top.log_density
    while points[-1].log_density > highest - _DEPTH and len(points) < _MAX_STEPS:
        last = points[-1]
        stride = _STRIDE / math.sqrt(abs(last.precision) + 0.5)
        points.append(surface.follow(last, last.log_ratio + direction * stride))
        highest = max(highest, points[-1].log_density)
    return points[1:]


def _average_moments(surface: _Surface, ridge: Ridge) -> Moments:
    narrow = np.ptp(ridge.log_ratio) < 2
    nodes, masses = condense(Rule(ridge.log_ratio, ridge.weights), 2 if narrow else 4)
    noise_means = np.interp(nodes, ridge.log_ratio, ridge.noise_mean)
    noise_sds = np.interp(nodes, ridge.log_ratio, ridge.noise_sd)
    parts = [
        surface.moments(node, mean + side * sd)
        for node, mean, sd in zip(nodes, noise_means, noise_sds, strict=True)
        for side in (-1, 1)
    ]
    means, variances, noise_variances = map(np.array, zip(*parts, strict=True))
    weights = np.repeat(masses / 2, 2)
    mean = np.tensordot(weights, means, 1)
    variance = np.tensordot(weights, variances + (means - mean) ** 2, 1)
    return Moments(mean, variance, weights @ noise_variances)
