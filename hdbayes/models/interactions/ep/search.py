"""Find the most probable scales while the stand-ins settle, and then the curvature there."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import optimize, special

from hdbayes.core.errors import InputError
from hdbayes.core.types import NDArray
from hdbayes.models.interactions.ep.sweep import StandIns, SweepBlock, sweep
from hdbayes.models.interactions.hyperprior import Hyperprior

MAX_SWEEPS = 200
#: In posterior standard deviations: the stand-ins' typical gap, and each scale's from its mode.
GAP_TOLERANCE, SCALE_TOLERANCE = 0.02, 0.1

_STEP, _SHORTEST_STEP = 0.7, 0.2
_PATIENCE = 10
_LONGEST_MOVE = 0.5
_NUDGE, _STEPS_AFTER_A_NUDGE = 0.25, (1.0, 0.7)

# Classes are nearly separable if the cases, each left out, lose under this share of a guess's loss.
_SEPARABLE = 0.2
_WIDENING, _WIDE_SWEEPS = 3.0, 12  # The first is added to each log sigma.
_SHARPENING_SPREAD = 0.25  # Of the prior of its log.


class ScaleMode(NamedTuple):
    """The end of the search, with what each block's design kept."""

    scales: NDArray
    covariance: NDArray
    kept: Sequence[Any]
    sharpening: float
    n_sweeps: int
    converged: bool


class _Point(NamedTuple):
    """The blocks' reports and the hyperprior, added up, and the next stand-ins."""

    gradient: NDArray
    information: NDArray
    gap: float
    left_out: NDArray
    kept: Sequence[Any]
    stand_ins: Sequence[StandIns]

    def loss(self, sharpening: float = 1.0) -> float:
        """The total log loss of the cases, each left out in turn, with their log odds scaled."""
        return float(-special.log_expit(sharpening * special.logit(self.left_out)).sum())


class _Peak(NamedTuple):
    scales: NDArray
    point: _Point
    n_sweeps: int
    converged: bool


def find_mode(blocks: Sequence[SweepBlock]) -> ScaleMode:
    """Climb from the hyperprior's centre, and again from any wider sigmas that the data ask for."""
    hyperprior, noisy = blocks[0].hyperprior, blocks[0].response.continuous
    model = _Model(jax.device_put(blocks), hyperprior)
    centre = np.r_[hyperprior.centre, [np.log(0.5)] * noisy]
    peak = model.climb(centre, jax.device_put([block.start() for block in blocks]), MAX_SWEEPS)
    n_sweeps = peak.n_sweeps
    if peak.converged and (leaps := model.leaps(peak)).any():
        peak = model.climb(peak.scales + leaps, peak.point.stand_ins, MAX_SWEEPS)
        n_sweeps += peak.n_sweeps
    separable = not noisy and peak.point.loss() < _SEPARABLE * sum(map(_loss_of_guessing, blocks))
    if separable and blocks[0].law.index == 1:
        with suppress(InputError):  # Wide priors can cost the matrices their precision.
            other = model.release(peak)
            n_sweeps += _WIDE_SWEEPS + other.n_sweeps
            peak = min(peak, other, key=lambda each: (not each.converged, each.point.loss()))
    scales, point, _, converged = peak
    sharpening = _best_sharpening(point) if separable else 1.0
    covariance = model.covariance(scales, point)
    return ScaleMode(scales, covariance, point.kept, sharpening, n_sweeps, converged)


def _loss_of_guessing(block: SweepBlock) -> float:
    n_cases, n_favoured = block.response.weight.sum(), block.response.targets.sum()
    return float(n_cases * special.entr([n_favoured / n_cases, 1 - n_favoured / n_cases]).sum())


def _best_sharpening(point: _Point) -> float:
    """The factor on the log odds that best predicts each case from the others.

    A logit that the data bound on one side only is skewed. Its Gaussian reaches too far back.
    """

    def loss(log_factor: float) -> float:
        return point.loss(np.exp(log_factor)) + (log_factor / _SHARPENING_SPREAD) ** 2 / 2

    return float(np.exp(optimize.minimize_scalar(loss, bounds=(-1, 1)).x))


@dataclass(frozen=True)
class _Model:
    blocks: Sequence[SweepBlock]
    hyperprior: Hyperprior

    @property
    def prior_curvature(self) -> float:
        return (self.hyperprior.spread or 2.0) ** -2

    def sweep(
        self, scales: NDArray, stand_ins: Sequence[StandIns], step: float, pace: float = 1.0
    ) -> _Point:
        pairs = zip(self.blocks, stand_ins, strict=True)
        moved, reports = zip(*(sweep(b, scales, old, step, pace) for b, old in pairs), strict=True)
        gradients, informations, gaps, left_out, kept = zip(*reports, strict=True)
        if not np.isfinite(gradients).all():
            raise InputError(
                "Expectation propagation broke down on these data: its matrices became singular. "
                "Try the other prior, a lower order, or engine='gibbs'."
            )
        return _Point(
            np.sum([*gradients, _prior_gradient(self.hyperprior, scales)], axis=0),
            np.sum(informations, axis=0) + self.prior_curvature * np.eye(len(scales)),
            float(np.max(gaps)),
            np.concatenate(left_out).clip(1e-15, 1 - 1e-15),
            kept,
            moved,
        )

    def climb(self, scales: NDArray, stand_ins: Sequence[StandIns], most: int) -> _Peak:
        """Move the scales by a rough Newton step at every sweep.

        Each scale has a gain, which grows while it moves one way and halves when it turns. If the
        stand-ins stop coming closer to their matches, the pace halves. Under Cauchy priors that
        slows only their variances, by which groups would otherwise take turns at one effect.
        """
        point, cauchy = self.sweep(scales, stand_ins, _STEP), self.blocks[0].law.index == 1
        gains, move, pace, gaps = np.full(len(scales), 0.7), 0 * scales, 1.0, [point.gap]
        converged = False
        while not converged and len(gaps) < most:
            curvature = point.information + np.diag(2 * np.abs(point.gradient))
            direction = np.linalg.solve(curvature, point.gradient)
            gains = np.clip(
                gains * np.where(direction * move < 0, 0.5, 1.2), 0.05, max(8 * pace, 1)
            )
            move = np.clip(gains * direction, -_LONGEST_MOVE, _LONGEST_MOVE)
            scales = scales + move
            step = _STEP if cauchy else max(_STEP * pace**0.5, _SHORTEST_STEP)
            point = self.sweep(scales, point.stand_ins, step, pace)
            gaps.append(point.gap)
            if len(gaps) % _PATIENCE == 0 and point.gap > max(GAP_TOLERANCE, gaps[-_PATIENCE] / 2):
                pace /= 2
            distance = np.max(np.abs(point.gradient) / np.sqrt(np.diag(point.information)))
            converged = bool(point.gap < GAP_TOLERANCE and distance < SCALE_TOLERANCE)
        return _Peak(scales, point, len(gaps), converged)

    def release(self, peak: _Peak) -> _Peak:
        """Let the effects grow under far wider priors, and climb back to what may be another peak.

        Separable classes put no upper limit on an effect, but Gaussian stand-ins do, and the
        sigmas settle around the effects so held.
        """
        wide, point = peak.scales + _WIDENING, peak.point
        for _ in range(_WIDE_SWEEPS):
            point = self.sweep(wide, point.stand_ins, _STEP)
        return self.climb(wide, point.stand_ins, MAX_SWEEPS // 5)

    def leaps(self, peak: _Peak) -> NDArray:
        """How far up to move each log sigma that may have a higher peak, and zero for the others.

        The evidence is flat in the log of a small sigma, so the hyperprior makes a peak there
        whatever the data say. It is not flat in the sigma's power: take a Newton step in that,
        where it promises more than the hyperprior charges for it.
        """
        index, scales = self.blocks[0].law.index, peak.scales
        slope = np.maximum(
            peak.point.gradient - np.array(_prior_gradient(self.hyperprior, scales)), 0
        )
        curvature = np.maximum(np.diag(peak.point.information) - self.prior_curvature, 1e-12)
        leaps = np.log1p(index * slope / curvature) / index
        cost = leaps * (slope + self.prior_curvature * leaps / 2)
        is_sigma = np.arange(len(scales)) < self.hyperprior.order
        return np.where(is_sigma & (slope**2 / (2 * curvature) > cost), leaps, 0)

    def covariance(self, scales: NDArray, mode: _Point) -> NDArray:
        """Laplace's approximation, from the gradient after a nudge to each scale in turn.

        The stand-ins must follow the nudge: held still, they would pass for data that pin down
        sigmas of which the real data say little. No direction is left wider than the prior.
        """

        def gradient(scales: NDArray) -> NDArray:
            stand_ins = mode.stand_ins
            for step in _STEPS_AFTER_A_NUDGE if mode.gap else ():
                stand_ins = self.sweep(scales, stand_ins, step).stand_ins
            return self.sweep(scales, stand_ins, 0.0).gradient

        falls = gradient(scales) - [gradient(scales + _NUDGE * one) for one in np.eye(len(scales))]
        values, axes = np.linalg.eigh((falls + falls.T) / (2 * _NUDGE))
        return axes / np.maximum(values, self.prior_curvature) @ axes.T


_prior_gradient = jax.jit(jax.grad(Hyperprior.log_density, argnums=1))
