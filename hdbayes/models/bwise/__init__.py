"""B-WISE: regression with smooth effects and interactions that a person can read."""

import lazy_loader

# Fitting and predicting do without JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
