"""Save a fitted model to one versioned file, and load it again."""

import warnings
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any, NamedTuple

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from hdbayes import __version__
from hdbayes.core.archive import from_state, read_archive, record, write_archive
from hdbayes.core.errors import InputError, ModelFileError
from hdbayes.core.files import PathLike
from hdbayes.core.options import check_seed
from hdbayes.migrations import MIGRATIONS, migrate
from hdbayes.models.families import family_by_estimator
from hdbayes.models.own_reference import label_of
from hdbayes.models.state import KEEPS_SAMPLES, state_of, with_state
from hdbayes.models.transformed import TransformedModel

FORMAT = "hdbayes-model"
FORMAT_VERSION = len(MIGRATIONS) + 1


@record("estimator")
class _Saved(NamedTuple):
    """An estimator as plain values. An option or a field may be an estimator in turn."""

    name: str
    options: dict[str, Any]
    state: Any  # None if it is not fitted

    def map(self, change: Callable[[Any], Any]) -> "_Saved":
        state = self.state and self.state._make(map(change, self.state))
        return _Saved(self.name, {name: change(v) for name, v in self.options.items()}, state)


def save(model: Any, path: PathLike) -> None:
    """Write a fitted model to one file, atomically and without pickle.

    Every later release of hdbayes can load the file. A model that holds more than summaries of
    its training samples says so, in a warning.
    """
    saved = _flatten(model)
    check_is_fitted(model)
    classes = sorted(set(_class_names(saved)))
    header = {"format": FORMAT, "version": FORMAT_VERSION, "hdbayes": __version__}
    write_archive(path, header | {"classes": classes}, saved)
    if model.fitted.keeps_samples:
        warnings.warn(KEEPS_SAMPLES, stacklevel=2)


def load(path: PathLike) -> Any:
    """Read a model that `save` or ``hdbayes fit`` wrote.

    Raises
    ------
    ModelFileError
        If the file is damaged, is no model file, or comes from a newer release.
    """
    archive = read_archive(path)
    version = archive.header.get("version")
    if archive.header.get("format") != FORMAT or not isinstance(version, int) or version < 1:
        raise ModelFileError(f"{path} is not an hdbayes model file.")
    if version > FORMAT_VERSION:
        raise ModelFileError(
            f"{path} was saved by a newer hdbayes, in format version {version}; this release "
            f"reads up to version {FORMAT_VERSION}. Upgrade hdbayes to open it."
        )
    try:
        for name in archive.header["classes"]:
            _estimator_class(name)  # Importing a family registers its records.
        model = _rebuild(
            from_state(migrate(archive.content, version, archive.arrays), archive.arrays)
        )
        check_is_fitted(model)
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise ModelFileError(f"{path} is damaged: it does not hold a whole model.") from error
    return model


def _flatten(model: Any) -> _Saved:
    name = type(model).__name__
    if type(model) is not _estimator_class(name):
        raise InputError(f"Only hdbayes's own estimators can be saved, not {name}.")
    options = model.get_params(deep=False)
    if hasattr(options.get("random_state"), "dtype"):  # A JAX key, as the seed that it stands for.
        options["random_state"] = check_seed(options["random_state"])
    if options.get("reference") is not None:  # A file holds no code.
        options["reference"] = label_of(options["reference"])
    saved = _Saved(name, options, state_of(model))
    return saved.map(lambda part: _flatten(part) if isinstance(part, BaseEstimator) else part)


def _class_names(saved: _Saved) -> Iterator[str]:
    yield saved.name
    for value in [*saved.options.values(), *(saved.state or ())]:
        if isinstance(value, _Saved):
            yield from _class_names(value)


def _rebuild(saved: _Saved) -> Any:
    name, options, state = saved.map(lambda p: _rebuild(p) if isinstance(p, _Saved) else p)
    return with_state(_estimator_class(name)(**options), state)


def _estimator_class(name: str) -> Any:
    """The class of that name, or None. Loading a file can import or run nothing else."""
    if name == TransformedModel.__name__:
        return TransformedModel
    family = family_by_estimator().get(name)
    return family and getattr(import_module(family.module), name)
