"""Save a fitted model to one versioned file, and load it again."""

from importlib import import_module
from typing import Any

from sklearn.utils.validation import check_is_fitted

from hdbayes import __version__
from hdbayes.core.archive import read_archive, write_archive
from hdbayes.core.errors import InputError, ModelFileError
from hdbayes.core.files import PathLike
from hdbayes.models.base import Estimator

FORMAT = "hdbayes-model"
FORMAT_VERSION = 1

# A file can name only these classes, so loading one never imports or runs anything else.
_FAMILIES = {
    "BWiseClassifier": "bwise",
    "BWiseRegressor": "bwise",
    "BernoulliClassifier": "binary",
    "GaussianClassifier": "gaussian",
    "InteractionClassifier": "interactions",
    "InteractionRegressor": "interactions",
    "MixtureClassifier": "binary",
    "SequenceClassifier": "interactions",
    "SequenceRegressor": "interactions",
    "SpikeSlabRegressor": "spike_slab",
}


def save(model: Estimator, path: PathLike) -> None:
    """Write a fitted model to one file, atomically and without pickle.

    Every later release of hdbayes can load the file.
    """
    name = type(model).__name__
    if name not in _FAMILIES or type(model) is not _estimator_class(name):
        raise InputError(f"Only hdbayes's own estimators can be saved, not {name}.")
    check_is_fitted(model)
    options = model.get_params(deep=False)
    state = {key: value for key, value in vars(model).items() if key not in options}
    header = {"format": FORMAT, "version": FORMAT_VERSION, "hdbayes": __version__, "model": name}
    write_archive(path, header, {"options": options, "state": state})


def load(path: PathLike) -> Any:
    """Read a model that `save` or ``hdbayes fit`` wrote.

    Raises
    ------
    ModelFileError
        If the file is damaged, is no model file, or comes from a newer release.
    """
    archive = read_archive(path)
    version = archive.header.get("version")
    if archive.header.get("format") != FORMAT or not isinstance(version, int):
        raise ModelFileError(f"{path} is not an hdbayes model file.")
    if version > FORMAT_VERSION:
        raise ModelFileError(
            f"{path} was saved by a newer hdbayes, in format version {version}; this release "
            f"reads up to version {FORMAT_VERSION}. Upgrade hdbayes to open it."
        )
    try:
        estimator_class = _estimator_class(archive.header["model"])
        content = archive.decode()
        model = estimator_class(**content["options"])
        model.__dict__.update(content["state"])
        check_is_fitted(model)
    except (KeyError, TypeError, ValueError) as error:
        raise ModelFileError(f"{path} is damaged: it does not hold a whole model.") from error
    return model


def _estimator_class(name: str) -> type[Estimator]:
    return getattr(import_module(f"hdbayes.models.{_FAMILIES[name]}"), name)
