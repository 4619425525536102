"""The screened Gaussian classifier (Li 2010), for continuous features and any number of classes."""

import lazy_loader

# A default fit needs no NumPyro, and should not wait for it to load.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
