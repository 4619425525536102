"""From probabilities to calls: other priors, unequal losses, and declining to call."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError, listing, suggestion
from hdbayes.core.features import in_common_form
from hdbayes.core.options import check_number
from hdbayes.core.types import Data, NDArray
from hdbayes.models.protocol import check_batch, class_prior, prepare_inputs
from hdbayes.models.transformed import innermost

NO_CALL = "no call"


def decide(
    model: Any,
    X: Data,
    *,
    priors: Mapping[Any, float] | None = None,
    loss: pd.DataFrame | Mapping[Any, Mapping[Any, float]] | None = None,
    no_call_below: float | None = None,
) -> pd.DataFrame:
    """Call each sample's class, after checking the batch against the training data.

    Parameters
    ----------
    model : fitted classifier
    X : array-like or DataFrame
    priors : dict of class to float, optional
        How common each class is where the model is used, if not as in training.
    loss : DataFrame or dict of dicts, optional
        ``loss[true][call]``, or a data frame with true classes in rows and calls in columns. The
        call with the least expected loss is made. A further call named "no call" may be listed.
        Entries that are left out cost 0 if the call is right, and 1 if it is wrong.
    no_call_below : float, optional
        Give "no call" where the called class is less probable than this.

    Returns
    -------
    DataFrame
        The column ``prediction``, then one column of probabilities for each class.

    Examples
    --------
    >>> from hdbayes import GaussianClassifier, load_srbct
    >>> study = load_srbct()
    >>> model = GaussianClassifier(k=10).fit(study.X[:63], study.y[:63])
    >>> calls = decide(model, study.X[63:], loss={"BL": {"EWS": 20}}, no_call_below=0.9)
    >>> list(calls.columns)
    ['prediction', 'BL', 'EWS', 'NB', 'RMS']
    """
    X = in_common_form(X)
    index, rule = (
        X.index if isinstance(X, pd.DataFrame) else None,
        DecisionRule(priors, loss, no_call_below),
    )
    return rule.apply(innermost(model), prepare_inputs(model, X), index).table(index)


class Calls(NamedTuple):
    """Probabilities, and each call's index among the classes; one more than that is no call."""

    classes: NDArray
    probabilities: NDArray
    called: NDArray

    def table(self, index: Any) -> pd.DataFrame:
        table = pd.DataFrame(self.probabilities, index, self.classes)
        names = np.array([*self.classes.tolist(), NO_CALL], dtype=object)
        table.insert(0, "prediction", names[self.called], allow_duplicates=True)
        return table


class DecisionRule(NamedTuple):
    """The options of `decide`."""

    priors: Any = None
    loss: Any = None
    no_call_below: float | None = None

    def apply(self, model: Any, prepared: Data, samples: Any) -> Calls:
        """Call samples that have been through the model's transform already."""
        presumed = class_prior(model)
        probabilities, classes = model.predict_proba(prepared), model.classes_
        check_batch(model, prepared, samples)
        if self.priors is not None:
            probabilities = probabilities * _prior_vector(self.priors, classes) / presumed
            probabilities /= probabilities.sum(axis=1, keepdims=True)
        called = probabilities.argmax(axis=1)
        if self.loss is not None:
            called = (probabilities @ _loss_matrix(self.loss, classes)).argmin(axis=1)
        if self.no_call_below is not None:
            least = check_number("no_call_below", self.no_call_below, above=0, below=1)
            of_call = probabilities[np.arange(len(called)), np.minimum(called, len(classes) - 1)]
            called[of_call < least] = len(classes)
        return Calls(classes, probabilities, called)


def _position(name: Any, classes: NDArray, option: str) -> int:
    names = [str(label) for label in classes]
    if str(name) not in names:
        raise InputError(
            f"{option} names the class {str(name)!r}, which the model does not have."
            f"{suggestion(str(name), names)} It has {listing(names, 12)}."
        )
    return names.index(str(name))


def _prior_vector(priors: Mapping[Any, float], classes: NDArray) -> NDArray:
    vector = np.zeros(len(classes))
    for name, share in priors.items():
        vector[_position(name, classes, "priors")] = check_number(
            f"The prior of {str(name)!r}", share, above=0
        )
    if not vector.all():
        raise InputError(
            f"priors must give every class, but lacks {listing(classes[vector == 0])}."
        )
    return vector / vector.sum()


def _loss_matrix(loss: Any, classes: NDArray) -> NDArray:
    """Losses by true class and call. The last call is "no call", never made unless it is listed."""
    n_classes = len(classes)
    matrix = np.column_stack([1 - np.eye(n_classes), np.full(n_classes, np.nan)])
    rows = loss.to_dict("index") if isinstance(loss, pd.DataFrame) else loss or {}
    for truth, costs in rows.items():
        row = _position(truth, classes, "loss")
        for call, cost in costs.items():
            column = n_classes if str(call).lower() == NO_CALL else _position(call, classes, "loss")
            matrix[row, column] = check_number(f"The loss of calling {truth!s} {call!s}", cost)
    unpriced = np.isnan(matrix[:, -1])
    if unpriced.all():
        return matrix[:, :-1]
    if unpriced.any():
        raise InputError(f"loss must price 'no call' for {listing(classes[unpriced])} too.")
    return matrix
