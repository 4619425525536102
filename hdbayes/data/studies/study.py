"""A study: measurements, with the names and labels that belong to them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.errors import counted
from hdbayes.core.features import in_common_form
from hdbayes.core.types import Data, NDArray
from hdbayes.outcomes import kind_of


@dataclass(frozen=True, repr=False)
class Study:
    """What `read_study` found. Print it to see what was read and what was set aside.

    Attributes
    ----------
    X : DataFrame or matrix on disk
        Samples in rows. A large or sparse matrix is left as it is stored, in a form that the
        screened classifiers and `cross_validate` accept.
    y : ndarray or None
        Class names as text, a numeric response, or a structured array of `event` and `time`.
    samples : ndarray of str
        The samples' ids; their row numbers, from 1, if the file has none.
    features : ndarray of str or None
        The features' names.
    groups : ndarray of str or None
        The group, such as the patient, that each sample belongs to.
    fields : dict of str to ndarray
        Whatever else the file or the sample sheet says of each sample, as text.
    symbols : dict of str to str
        The gene symbol of each feature, from the file or from its annotation.
    name : str
        The file's name.
    notes : tuple of str
        What the reader set aside or assumed.
    descriptions : dict of str to str
        What each feature is, in words, from the file or from its annotation.
    """

    X: Data
    y: NDArray | None
    samples: NDArray
    features: NDArray | None
    groups: NDArray | None = None
    fields: dict[str, NDArray] = field(default_factory=dict)
    symbols: dict[str, str] = field(default_factory=dict)
    name: str = "the study"
    notes: tuple[str, ...] = ()
    _scale: str | None = None  # "counts", "intensities" or "as given", where that is known
    _reopen: Callable[[], Any] | None = None
    descriptions: dict[str, str] = field(default_factory=dict)
    _other_alleles: NDArray | None = None
    _batch: str | None = None  # the field that tells which of several files a sample came from

    def describe(self) -> str:
        """One sentence: the samples, the features, and the classes with their sizes."""
        n_samples, n_features = self.X.shape
        text = f"{self.name}: {counted(n_samples, 'sample')} x {counted(n_features, 'feature')}"
        if self.groups is not None:
            text += f", in {counted(len(set(self.groups)), 'group')}"
        return f"{text}." if self.y is None else f"{text}; {kind_of(self.y).describe(self.y)}."

    def __repr__(self) -> str:
        return "\n".join([self.describe(), *self.notes])


def features_of(X: Data) -> Data:
    """What holds the features, where X may be a `Study`."""
    return in_common_form(X.X if isinstance(X, Study) else X)


def fields_of(X: Data) -> dict[Any, Any]:
    """What a `Study` or an AnnData says of its samples, beside the features."""
    return dict((X.fields if isinstance(X, Study) else getattr(X, "obs", {})).items())


def sample_ids(X: Data) -> NDArray | None:
    """The names of the rows, if X has any."""
    if isinstance(X, Study):
        return X.samples
    index = X.index if isinstance(X, pd.DataFrame) else getattr(X, "obs_names", None)
    return None if index is None else np.asarray(index)
