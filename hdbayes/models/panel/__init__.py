"""Panels for a number or a time to an event: a model of all the features, projected onto a few."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
