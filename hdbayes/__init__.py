"""Bayesian prediction when features far outnumber cases."""

from typing import TYPE_CHECKING

from hdbayes.core.errors import ConvergenceWarning, DataWarning, InputError, ModelFileError
from hdbayes.core.lazy import lazy_names

__version__ = "0.1.0"

if TYPE_CHECKING:
    from hdbayes.saving import load, save
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "data": ["Study", "load_srbct", "read_study"],
            "evaluation": ["cross_validate", "decide"],
            "kernels.export": ["to_arviz"],
            "models.transformed": ["TransformedModel"],
            "models.binary": ["BernoulliClassifier", "MixtureClassifier"],
            "models.bwise": ["BWiseClassifier", "BWiseRegressor"],
            "models.gaussian": ["GaussianClassifier"],
            "models.interactions": [
                "InteractionClassifier",
                "InteractionRegressor",
                "SequenceClassifier",
                "SequenceRegressor",
            ],
            "models.spike_slab": ["SpikeSlabRegressor"],
            "saving": ["load", "save"],
        },
    )

__all__ = ["ConvergenceWarning", "DataWarning", "InputError", "ModelFileError", "load", "save"]
