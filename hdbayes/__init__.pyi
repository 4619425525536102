from . import (
    compression as compression,
    data as data,
    evaluation as evaluation,
    kernels as kernels,
    models as models,
    selection as selection,
)
from .core.errors import (
    ConvergenceWarning as ConvergenceWarning,
    DataWarning as DataWarning,
    InputError as InputError,
    ModelFileError as ModelFileError,
)
from .data import (
    Study as Study,
    join_studies as join_studies,
    load_srbct as load_srbct,
    read_study as read_study,
)
from .evaluation import (
    align as align,
    check_samples as check_samples,
    cross_validate as cross_validate,
    decide as decide,
    feature_table as feature_table,
    learning_curve as learning_curve,
    recalibrate as recalibrate,
    validate as validate,
)
from .kernels.export import to_arviz as to_arviz
from .models.binary import (
    BernoulliClassifier as BernoulliClassifier,
    MixtureClassifier as MixtureClassifier,
)
from .models.bwise import BWiseClassifier as BWiseClassifier, BWiseRegressor as BWiseRegressor
from .models.gaussian import GaussianClassifier as GaussianClassifier
from .models.interactions import (
    InteractionClassifier as InteractionClassifier,
    InteractionRegressor as InteractionRegressor,
    SequenceClassifier as SequenceClassifier,
    SequenceRegressor as SequenceRegressor,
)
from .models.own_reference import Reference as Reference
from .models.panel import (
    PanelClassifier as PanelClassifier,
    PanelRegressor as PanelRegressor,
    PanelSurvival as PanelSurvival,
)
from .models.spike_slab import SpikeSlabRegressor as SpikeSlabRegressor
from .models.transformed import TransformedModel as TransformedModel
from .saving import load as load, save as save

__version__: str
