"""Screens, the probability that a feature fails one, and the factor that corrects for it."""

from typing import TYPE_CHECKING

from hdbayes.core.lazy import lazy_names

if TYPE_CHECKING:
    from hdbayes.selection.correlation_probability import correlation_drop
    from hdbayes.selection.f_probability import f_drop, pearson_drop
    from hdbayes.selection.factor import selection_factor
    from hdbayes.selection.screening import screen
    from hdbayes.selection.simulated import simulated_drop
    from hdbayes.selection.survey import Screen
else:
    # Screening needs no JAX, and Dask's workers should not have to load it.
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = [
    "Screen",
    "correlation_drop",
    "f_drop",
    "pearson_drop",
    "screen",
    "selection_factor",
    "simulated_drop",
]
