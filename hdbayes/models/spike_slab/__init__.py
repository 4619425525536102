"""Group spike-and-slab regression (Hernández-Lobato, Hernández-Lobato and Dupont 2013)."""

from hdbayes.models.spike_slab.estimator import SpikeSlabRegressor
from hdbayes.models.spike_slab.kernel import SpikeSlabGibbs
from hdbayes.models.spike_slab.program import spike_slab_prior, spike_slab_program
from hdbayes.models.spike_slab.simulate import simulate_signal

__all__ = [
    "SpikeSlabGibbs",
    "SpikeSlabRegressor",
    "simulate_signal",
    "spike_slab_prior",
    "spike_slab_program",
]
