"""From probabilities to calls: other priors, unequal losses, and declining to call."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError, listing, suggestion, warn
from hdbayes.core.features import in_common_form
from hdbayes.core.options import check_number
from hdbayes.core.types import Data, NDArray
from hdbayes.data.studies.study import sample_ids
from hdbayes.models.decision import Decision
from hdbayes.models.protocol import as_model
from hdbayes.outcomes import Classes

NO_CALL = "no call"
_NEGATIVE_THEN_POSITIVE = [["0", "1"], ["-1", "1"], ["false", "true"], ["no", "yes"]]


def decide(
    model: Any,
    X: Data,
    *,
    priors: Mapping[Any, float] | None = None,
    loss: pd.DataFrame | Mapping[Any, Mapping[Any, float]] | None = None,
    no_call_below: float | None = None,
) -> pd.DataFrame:
    """Call each sample's class, after checking the batch against the training data.

    A model from `cross_validate` or ``hdbayes fit`` may carry a rule, such as a cutoff for a
    sensitivity. That is used, except where an option here replaces it.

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
    X, rule = in_common_form(X), DecisionRule(priors, loss, no_call_below)
    index = X.index if isinstance(X, pd.DataFrame) else sample_ids(X)
    return rule.apply(model, as_model(model).read(X), index).table(index)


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
    """The options for calls, as a user gave them."""

    priors: Any = None
    loss: Any = None
    no_call_below: float | None = None
    positive: Any = None

    def for_classes(self, classes: NDArray, carried: Decision | None = None) -> Decision:
        """Check the options. They take precedence over the rule that a model carries."""
        found = carried or Decision()
        if found.cutoff is not None and (self.priors is not None or self.loss is not None):
            warn("The priors or the loss that you gave replace the cutoff that the model carries.")
            found = found._replace(cutoff=None)
        if self.priors is not None:
            found = found._replace(priors=_prior_vector(self.priors, classes))
        if self.loss is not None:
            found = found._replace(loss=_loss_matrix(self.loss, classes))
        if self.no_call_below is not None:
            least = check_number("no_call_below", self.no_call_below, above=0, below=1)
            found = found._replace(no_call_below=least)
        if self.positive is not None:
            positive = _position(self.positive, classes, "positive")
            if found.cutoff is not None and positive != found.positive:
                theirs = str(classes[found.positive])
                raise InputError(
                    f"The model's cutoff is for {theirs!r}, so that class is positive."
                )
            return found._replace(positive=positive)
        evident = [str(name).lower() for name in classes] in _NEGATIVE_THEN_POSITIVE
        return found._replace(positive=1) if evident and found.positive is None else found

    def for_model(self, model: Any) -> Decision | None:
        """The rule by which a fitted model is to call; None unless it predicts classes."""
        if as_model(model).kind is Classes:
            return self.for_classes(model.classes_, as_model(model).fitted.rule)
        self.refuse()
        return None

    def refuse(self) -> None:
        """Refuse any option, since the outcome is no class."""
        for name, value in self._asdict().items():
            if value is not None:
                raise InputError(f"{name} (--{name.replace('_', '-')}) is for classifiers.")

    def apply(self, model: Any, prepared: Data, samples: Any) -> Calls:
        """Call samples as the model's ``read`` gave them."""
        sizes, decision = (
            class_sizes(model),
            self.for_classes(model.classes_, as_model(model).fitted.rule),
        )
        probabilities = decision.adjust(model.predict_proba(prepared), sizes)
        model.check_batch(prepared, samples)
        return Calls(model.classes_, probabilities, decision.call(probabilities))


def class_sizes(model: Any) -> NDArray:
    """The training samples in each class, whose frequencies a classifier presumes."""
    if (sizes := as_model(model).fitted.class_sizes) is None:
        raise InputError(f"Calls need one of hdbayes's classifiers, not {type(model).__name__}.")
    return sizes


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
