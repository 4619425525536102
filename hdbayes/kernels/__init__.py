"""Markov chain kernels, quadrature rules and the chain driver. None of them knows a model."""

from typing import TYPE_CHECKING

from hdbayes.core.lazy import lazy_names

if TYPE_CHECKING:
    from hdbayes.kernels.chain import Chains, Schedule, run_chains
    from hdbayes.kernels.checkpoint import checkpoints
    from hdbayes.kernels.clock import Clock
    from hdbayes.kernels.conjugate import draw_gamma, draw_index, draw_mean, draw_variance
    from hdbayes.kernels.invariance import Invariance, check_invariance
    from hdbayes.kernels.polya_gamma import draw_polya_gamma
    from hdbayes.kernels.quadrature import Rule, gauss_hermite, gauss_legendre, trapezoid
    from hdbayes.kernels.slice import SliceInfo, SliceState, slice_step, slice_sweep, tune_width
    from hdbayes.kernels.slice_kernel import Slice
else:
    # NumPyro takes seconds to import, and most of the kernels do without it.
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = [
    "Chains",
    "Clock",
    "Invariance",
    "Rule",
    "Schedule",
    "Slice",
    "SliceInfo",
    "SliceState",
    "check_invariance",
    "checkpoints",
    "draw_gamma",
    "draw_index",
    "draw_mean",
    "draw_polya_gamma",
    "draw_variance",
    "gauss_hermite",
    "gauss_legendre",
    "run_chains",
    "slice_step",
    "slice_sweep",
    "trapezoid",
    "tune_width",
]
