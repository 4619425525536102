"""Screens, the probability that a feature fails one, and the factor that corrects for it."""

import lazy_loader

# Screening needs no JAX, and Dask's workers should not have to load it.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
