from .chain import Chains as Chains, Schedule as Schedule, run_chains as run_chains
from .checkpoint import checkpoints as checkpoints
from .clock import Clock as Clock
from .conjugate import (
    draw_gamma as draw_gamma,
    draw_index as draw_index,
    draw_mean as draw_mean,
    draw_variance as draw_variance,
)
from .invariance import Invariance as Invariance, check_invariance as check_invariance
from .polya_gamma import draw_polya_gamma as draw_polya_gamma
from .quadrature import (
    Rule as Rule,
    gauss_hermite as gauss_hermite,
    gauss_legendre as gauss_legendre,
    trapezoid as trapezoid,
)
from .slice import (
    SliceInfo as SliceInfo,
    SliceState as SliceState,
    slice_step as slice_step,
    slice_sweep as slice_sweep,
    tune_width as tune_width,
)
from .slice_kernel import Slice as Slice
