"""From probabilities to calls: other priors, unequal losses, and declining to call."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError, collect_warnings, listing, suggestion, warn
from hdbayes.core.features import in_common_form
from hdbayes.core.options import check_number
from hdbayes.core.targets import words_of
from hdbayes.core.types import Data, NDArray
from hdbayes.data.studies.study import sample_ids
from hdbayes.evaluation.cutoffs import Aim
from hdbayes.models.decision import Decision
from hdbayes.models.protocol import as_model
from hdbayes.outcomes import Classes

NO_CALL = "no call"
_HEALTHY = (
    r"\b(norm(al)?|controls?|ctrl?s?|ctl|hc|healthy?|benign|well|unaffected|uninfected|adjacent"
    r"|alive|living|survi(ved|vors?)|good|wt|wild ?type|placebo|sham|vehicle|mock|untreated)\b"
)
_DENIED = (
    r"\b(no|non|none|not|never|without|free|absent|false|(?<!triple )neg(ative)?)\b|^(n|0|0 0)$"
)
_ILL = (
    r"cancer|tumou?r|oma\b|malignan|disease|itis\b|osis\b|sep(sis|tic)|infect|relaps|recurr"
    r"|metasta|invasive|mutant|mutated|abnormal|\b(cases?|patients?|affected|ill|sick|dead|died|death"
    r"|deceased|poor|event|pos(itive)?|present|yes|true)\b"
)


def check_samples(model: Any, X: Data) -> pd.Series:
    """Return each sample's status: "ok", or the reasons why the model cannot take it as it is.

    A status depends on that sample and the model alone. One impossible value of a panel's feature
    counts as missing. For any other reason a panel gives the answer of no features, and no call,
    unless it has ``as_is=True``.

    Examples
    --------
    >>> from hdbayes import GaussianClassifier, load_srbct
    >>> study = load_srbct()
    >>> model = GaussianClassifier(k=10).fit(study.X[:63], study.y[:63])
    >>> check_samples(model, study.X[63:]).unique().tolist()
    ['ok']
    >>> check_samples(model, 100 * study.X[63:]).iloc[0]
    'the values are on another scale'
    """
    X, model = in_common_form(X), as_model(model)
    index = X.index if isinstance(X, pd.DataFrame) else sample_ids(X)
    with collect_warnings():  # They would repeat the status.
        return pd.Series(model.check_batch(model.read(X), index).status, index, name="status")


def decide(
    model: Any,
    X: Data,
    *,
    priors: Mapping[Any, float] | None = None,
    loss: pd.DataFrame | Mapping[Any, Mapping[Any, float]] | None = None,
    no_call_below: float | None = None,
) -> pd.DataFrame:
    """Call each sample's class, unless the model cannot speak for it.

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
        The column ``prediction``, a column of probabilities for each class, and ``status``.

    Examples
    --------
    >>> from hdbayes import GaussianClassifier, load_srbct
    >>> study = load_srbct()
    >>> model = GaussianClassifier(k=10).fit(study.X[:63], study.y[:63])
    >>> calls = decide(model, study.X[63:], loss={"BL": {"EWS": 20}}, no_call_below=0.9)
    >>> list(calls.columns)
    ['prediction', 'BL', 'EWS', 'NB', 'RMS', 'status']
    """
    X, rule = in_common_form(X), DecisionRule(priors, loss, no_call_below)
    index = X.index if isinstance(X, pd.DataFrame) else sample_ids(X)
    verdict = as_model(model).check_batch(inputs := as_model(model).read(X), index)
    if getattr(model, "as_is", False):
        table = rule.apply(model, inputs).table(index)
    else:
        verdict.warn(index, "get no call")
        table = rule.apply(model, verdict.blanked(inputs)).table(index)
        table.iloc[verdict.withheld, 0] = NO_CALL
    table.insert(table.shape[1], "status", verdict.status, allow_duplicates=True)
    return table


def choose_positive(classes: NDArray, sizes: NDArray | None) -> tuple[int | None, str | None]:
    """Which of two classes a sensitivity refers to, and why. More classes have no positive one.

    >>> choose_positive(np.array(["AD", "healthy"]), np.array([60, 40]))
    (0, "'healthy' names its absence")
    >>> choose_positive(np.array(["ALL", "AML"]), np.array([47, 25]))
    (1, 'it is the rarer')
    """
    if len(classes) != 2:
        return None, None
    names = [str(name) for name in classes]
    words = [words_of(re.sub(r"-$|^-1(\.0)?$|^(?i:non)(?=[a-z]{4})", " not ", n)) for n in names]
    healthy, denied, ill = (
        [bool(re.search(pattern, each)) for each in words] for pattern in (_HEALTHY, _DENIED, _ILL)
    )
    if all(healthy):  # "Not healthy" is the disease.
        healthy = [not each for each in denied]
    for absent in (healthy, denied, [each == "f" and "t" in words for each in words]):
        if sum(absent) == 1:
            return absent.index(False), f"{names[absent.index(True)]!r} names its absence"
    if sum(ill) == 1:
        return ill.index(True), "it names the condition"
    if sizes is None:
        return None, None
    if sizes[0] == sizes[1]:
        return 1, "it is the second of two that are equally common"
    return int(np.argmin(sizes)), "it is the rarer"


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
    sensitivity: float | None = None
    specificity: float | None = None

    def for_classes(
        self, classes: NDArray, sizes: NDArray | None, carried: Decision | None = None
    ) -> Decision:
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
            return found._replace(positive=positive, positive_reason="it was named")
        if found.positive is not None:
            return found
        chosen, reason = choose_positive(classes, sizes)
        return found._replace(positive=chosen, positive_reason=reason)

    def for_model(self, model: Any) -> Decision | None:
        """The rule by which a fitted model is to call; None unless it predicts classes."""
        if issubclass(as_model(model).kind, Classes):
            fitted = as_model(model).fitted
            return self.for_classes(model.classes_, fitted.class_sizes, fitted.rule)
        self.refuse()
        return None

    def aim(self, decision: Decision | None, classes: Any) -> Aim | None:
        """What a cutoff is to aim at, if anything."""
        if decision is None:
            return None
        return Aim.of(self.sensitivity, self.specificity, decision, classes)

    def refuse(self) -> None:
        """Refuse any option, since the outcome is no class."""
        for name, value in self._asdict().items():
            if value is not None:
                raise InputError(f"{name} (--{name.replace('_', '-')}) is for classifiers.")

    def apply(self, model: Any, prepared: Data) -> Calls:
        """Call samples as the model's ``read`` gave them."""
        sizes = class_sizes(model)
        decision = self.for_classes(model.classes_, sizes, as_model(model).fitted.rule)
        # An aligned model must know of priors, which overrule its cohort's mix.
        model = model.with_fit(model.fitted._replace(decision=decision))
        probabilities = decision.adjust(model.predict_proba(prepared), sizes)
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
