"""The loops around the compiled step: learning, and convergence at fixed hyperparameters."""

from collections import deque
from typing import NamedTuple

import jax
import numpy as np

from hdbayes.core.precision import to_numpy
from hdbayes.core.types import NDArray
from hdbayes.models.spike_slab.ep import SlabSites, Sweep
from hdbayes.models.spike_slab.learning import UNIFORM, Ascent, SlabHyperprior, advance
from hdbayes.models.spike_slab.problem import Hyperparameters, SlabProblem

#: The pace halves whenever `_PATIENCE` sweeps bring no progress, which is the mark of a cycle.
FIRST_PACE, _SLOWEST_PACE, _PATIENCE = 0.25, 0.03, 15

_RATE, _MOST_STEPS = 0.2, 400
# Distances from the optimum, in standard errors: where to stop, and what still counts as there.
_CLOSE, _NEAR = 0.01, 0.5
# Where the sites keep stirring, learning ends once so many steps have moved no log by this much.
_SPAN, _STILL = 30, 0.03

# Extrapolation starts below this residual, and uses so many of the latest sweeps.
_LINEAR, _MEMORY = 0.15, 24
# It can be drawn to a point that is almost a fixed one. Then it rests, and plain sweeps drift on.
_REST = 60


class Learned(NamedTuple):
    """Where learning ended, the log hyperprior there, and whether that is at an optimum."""

    hyper: Hyperparameters
    sites: SlabSites
    pace: float
    log_prior: float
    n_steps: int
    settled: bool


class Propagation(NamedTuple):
    """The sites of an iteration that came closest to a fixed point, and what they imply."""

    sites: SlabSites
    last: Sweep
    n_sweeps: int
    converged: bool


class Solver:
    """EP on one problem. Use it with 64-bit JAX."""

    def __init__(self, problem: SlabProblem) -> None:
        self.problem, sizes = problem, (problem.n_samples, problem.n_groups)
        self.prior = SlabHyperprior.around(problem.response_variance, problem.X, *sizes)
        self._on_device = jax.device_put((problem, self.prior))

    def learn(
        self, component: int, hyper: Hyperparameters, sites: SlabSites, learned: NDArray
    ) -> Learned:
        """Climb under one component of the hyperprior, moving only what `learned` marks."""
        ascent, brake = Ascent.start(learned, component), _Brake(FIRST_PACE)
        path: deque[NDArray] = deque(maxlen=_SPAN)
        for n_steps in range(1, _MOST_STEPS + 1):  # noqa: B007
            rate = _RATE / brake.slowing
            found = advance(*self._on_device, hyper, sites, ascent, brake.pace, rate)
            gap = np.maximum(float(found.distance), float(found.sweep.residual))
            noise, slab, inclusion = to_numpy(hyper)
            path.append(np.log([noise, slab, inclusion[0]]))
            still = len(path) == _SPAN and np.ptp(path, axis=0).max() < _STILL
            if not gap > _CLOSE or (still and float(found.distance) < _NEAR):
                break
            hyper, sites, ascent = found.hyper, found.sweep.following, found.ascent
            brake.watch(gap)
        settled = float(found.distance) < _NEAR
        return Learned(
            *to_numpy((hyper, sites)), brake.pace, float(found.log_prior), n_steps, settled
        )

    def propagate(
        self,
        hyper: Hyperparameters,
        sites: SlabSites,
        tol: float,
        max_sweeps: int,
        *,
        pace: float = FIRST_PACE,
        annealing_sweeps: int = 0,
    ) -> Propagation:
        """Sweep until the moments match to `tol`.

        The test is on the moments and not on the step, which a slow pace shrinks anywhere. Over
        the first `annealing_sweeps`, the noise falls from the response's variance to its value.
        """
        still = jax.device_put(Ascent.start(np.zeros(3, bool), UNIFORM))

        def sweep(sites: SlabSites, noise: float, pace: float) -> Sweep:
            heated = hyper._replace(noise_variance=np.float64(noise))
            return to_numpy(advance(*self._on_device, heated, sites, still, pace, 0.0).sweep)

        noise = float(hyper.noise_variance)
        hottest = max(float(self.problem.response_variance), noise)
        for hot in np.geomspace(hottest, noise, annealing_sweeps, endpoint=False):
            sites = sweep(sites, hot, pace).following
        brake, anderson, rest = _Brake(pace), _Anderson(), 0
        closest = None
        for n_sweeps in range(1, max_sweeps + 1):  # noqa: B007
            last = sweep(sites, noise, brake.pace)
            if closest is None or last.residual < closest[1].residual:
                closest = sites, last
            if not last.residual >= tol:
                break
            sites, rest = last.following, max(rest - 1, 0)
            if last.residual > _LINEAR:
                anderson = _Anderson()
                brake.watch(float(last.residual))
            elif anderson.stalled:
                anderson, brake, rest = _Anderson(), _Brake(min(2 * brake.pace, FIRST_PACE)), _REST
            elif not rest:
                sites = anderson.extrapolate(last)
        sites, last = closest or (sites, last)
        return Propagation(sites, last, annealing_sweeps + n_sweeps, bool(last.residual < tol))


class _Brake:
    """Slows an iteration that has stopped getting closer."""

    def __init__(self, pace: float) -> None:
        self.pace, self._best, self._waited = pace, np.inf, 0

    @property
    def slowing(self) -> float:
        """How many times as slow as at first the pace is."""
        return FIRST_PACE / self.pace

    def watch(self, gap: float) -> None:
        """Note how far the latest sweep is from the end."""
        self._waited = 0 if gap < self._best else self._waited + 1
        self._best = min(self._best, gap)
        if self._waited >= _PATIENCE * self.slowing:
            self.pace, self._best, self._waited = max(self.pace / 2, _SLOWEST_PACE), np.inf, 0


class _Anderson:
    """Anderson's acceleration: the mix of the latest sweeps whose errors cancel best."""

    def __init__(self) -> None:
        self._results: deque[NDArray] = deque(maxlen=_MEMORY)
        self._errors: deque[NDArray] = deque(maxlen=_MEMORY)
        self._residuals: list[float] = []

    @property
    def stalled(self) -> bool:
        """Whether two memories' worth of sweeps have failed to halve the residual."""
        earlier, latest = self._residuals[: -2 * _MEMORY], self._residuals[-2 * _MEMORY :]
        return bool(earlier) and min(latest) > min(earlier) / 2

    def extrapolate(self, found: Sweep) -> SlabSites:
        """The sites to try after this sweep."""
        mean, variance, spread = found.following
        self._results.append(np.array([mean / variance, np.log(variance), np.log(spread)]))
        self._errors.append(np.ravel(found.errors))
        self._residuals.append(float(found.residual))
        if len(self._errors) == 1:
            return found.following
        errors = np.array(self._errors)
        gram = errors @ errors.T
        weights = np.linalg.solve(gram + 1e-6 * np.diag(np.diag(gram)), np.ones(len(gram)))
        mixed = np.tensordot(weights / weights.sum(), self._results, 1)
        # A site too narrow to show in the errors must not be flung far by the others' weights.
        latest = self._results[-1][1:]
        variance, spread = np.exp(np.clip(mixed[1:], latest - 1, latest + 1))
        return SlabSites(mixed[0] * variance, variance, spread)
