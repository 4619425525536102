"""Markov chain kernels, quadrature rules and the chain driver. None of them knows a model."""

import lazy_loader

# NumPyro takes seconds to import, and most of the kernels do without it.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
