"""Save a fitted model to one versioned file, and load it again."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any, NamedTuple

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from hdbayes import __version__
from hdbayes.core.archive import read_archive, record, write_archive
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
    "TransformedModel": "transformed",
}


@record("estimator")
class _Saved(NamedTuple):
    """An estimator as plain values. An option or an attribute may be an estimator in turn."""

    name: str
    options: dict[str, Any]
    state: dict[str, Any]


def save(model: Estimator, path: PathLike) -> None:
    """Write a fitted model to one file, atomically and without pickle.

    Every later release of hdbayes can load the file.
    """
    saved = _flatten(model)
    check_is_fitted(model)
    classes = sorted(set(_class_names(saved)))
    header = {"format": FORMAT, "version": FORMAT_VERSION, "hdbayes": __version__}
    write_archive(path, header | {"classes": classes}, saved)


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
        for name in archive.header["classes"]:
            _estimator_class(name)  # Importing a family registers its records.
        model = _rebuild(archive.decode())
        check_is_fitted(model)
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise ModelFileError(f"{path} is damaged: it does not hold a whole model.") from error
    return model


def _flatten(model: Any) -> _Saved:
    name = type(model).__name__
    if name not in _FAMILIES or type(model) is not _estimator_class(name):
        raise InputError(f"Only hdbayes's own estimators can be saved, not {name}.")
    values = {k: _flatten(v) if isinstance(v, BaseEstimator) else v for k, v in vars(model).items()}
    options = {option: values.pop(option) for option in model.get_params(deep=False)}
    return _Saved(name, options, values)


def _class_names(saved: _Saved) -> Iterator[str]:
    yield saved.name
    for value in (saved.options | saved.state).values():
        if isinstance(value, _Saved):
            yield from _class_names(value)


def _rebuild(saved: _Saved) -> Estimator:
    def rebuilt(values: dict[str, Any]) -> dict[str, Any]:
        return {k: _rebuild(v) if isinstance(v, _Saved) else v for k, v in values.items()}

    model = _estimator_class(saved.name)(**rebuilt(saved.options))
    model.__dict__.update(rebuilt(saved.state))
    return model


def _estimator_class(name: str) -> type[Estimator]:
    return getattr(import_module(f"hdbayes.models.{_FAMILIES[name]}"), name)
