"""Bayesian prediction when features far outnumber cases."""

from typing import TYPE_CHECKING

from hdbayes.core.errors import ConvergenceWarning, DataWarning, InputError, ModelFileError
from hdbayes.core.lazy import lazy_names

__version__ = "0.2.0"

if TYPE_CHECKING:
    from hdbayes.data import Study, load_srbct, read_study
    from hdbayes.evaluation import cross_validate, decide, recalibrate, validate
    from hdbayes.kernels.export import to_arviz
    from hdbayes.models.binary import BernoulliClassifier, MixtureClassifier
    from hdbayes.models.bwise import BWiseClassifier, BWiseRegressor
    from hdbayes.models.gaussian import GaussianClassifier
    from hdbayes.models.interactions import (
        InteractionClassifier,
        InteractionRegressor,
        SequenceClassifier,
        SequenceRegressor,
    )
    from hdbayes.models.panel import PanelRegressor, PanelSurvival
    from hdbayes.models.spike_slab import SpikeSlabRegressor
    from hdbayes.models.transformed import TransformedModel
    from hdbayes.saving import load, save
else:
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = [
    "BWiseClassifier",
    "BWiseRegressor",
    "BernoulliClassifier",
    "ConvergenceWarning",
    "DataWarning",
    "GaussianClassifier",
    "InputError",
    "InteractionClassifier",
    "InteractionRegressor",
    "MixtureClassifier",
    "ModelFileError",
    "PanelRegressor",
    "PanelSurvival",
    "SequenceClassifier",
    "SequenceRegressor",
    "SpikeSlabRegressor",
    "Study",
    "TransformedModel",
    "cross_validate",
    "decide",
    "load",
    "load_srbct",
    "read_study",
    "recalibrate",
    "save",
    "to_arviz",
    "validate",
]
