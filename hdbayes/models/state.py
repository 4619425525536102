"""What a fit leaves behind: one immutable record, which is also what a model file holds."""

from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from hdbayes.core.archive import record
from hdbayes.core.columns import dense
from hdbayes.core.errors import counted
from hdbayes.core.features import column_names
from hdbayes.core.types import Data, Matrix, NDArray
from hdbayes.data.design.batches import BatchScales
from hdbayes.data.design.dataset import Design
from hdbayes.data.inputs.transforms import Transform
from hdbayes.data.studies.study import Study
from hdbayes.models.decision import Decision
from hdbayes.models.inputs.alignment import Mixes, Separation
from hdbayes.models.inputs.annotations import Annotations
from hdbayes.models.inputs.covariates import Covariate, Covariates
from hdbayes.models.inputs.domain import Domain
from hdbayes.models.inputs.profile import Profile
from hdbayes.outcomes import Outcome, Survival

KEEPS_SAMPLES = (
    "This model holds values of single training samples. Guard it as you guard the data."
)
_MARKING_FEATURES = 10


@record("inputs")
class Inputs(NamedTuple):
    """The training columns. A model that needs only some keeps their positions and profile."""

    n_features: int
    names: NDArray | None  # of those that it needs; None if they had no names
    selected: NDArray | None = None
    profile: Profile | None = None
    covariates: Covariates | None = None
    shift: NDArray | None = None  # added to the panel's values, to bring another cohort into line
    annotations: Annotations | None = None
    transform: Transform | None = None
    design: Design = Design()
    batch_scales: BatchScales | None = None  # for the levels of `batch_coding`
    stretch: NDArray | None = None  # multiplies the panel's values, before `shift`
    separation: Separation | None = None  # of the classes, by which a cohort's mix is judged
    mixes: Mixes | None = None  # that an aligned cohort may have
    domain: Domain | None = None

    @classmethod
    def of(cls, table: Data) -> "Inputs":
        """All the columns of a data frame or an array."""
        return cls(table.shape[1], column_names(table))

    @property
    def needed(self) -> NDArray | None:
        """The names of the features that a prediction needs, or None if it goes by position."""
        if self.names is None or self.transform is None:
            return self.names
        others = [name for name in map(str, self.transform.references) if name not in self.names]
        return np.array([*self.names, *others], dtype=object)

    @property
    def symbols(self) -> dict[str, str]:
        return {name: symbol for name, (symbol, _) in (self.annotations or {}).items() if symbol}

    @property
    def covariate_keys(self) -> list[Any]:
        """The covariates that a prediction needs. It can do without the batch."""
        keys = [] if self.covariates is None else self.covariates.keys
        return [key for key in keys if key != self.design.batch]

    @property
    def clinical(self) -> list[Covariate]:
        """The covariates that varied in training, without the batch."""
        used = [] if self.covariates is None else self.covariates.used
        return [each for each in used if each.key != self.design.batch]

    @property
    def batch_coding(self) -> Covariate | None:
        """The batch, as the last of the covariates."""
        each = [] if self.covariates is None else self.covariates.used
        return each[-1] if each and each[-1].key == self.design.batch else None


@record("promise")
class Promise(NamedTuple):
    """What held-out samples of the training study scored, to set beside another cohort's."""

    scheme: str
    scores: dict[str, float]
    risk_cuts: NDArray | None = None  # for survival: between the thirds of held-out risk

    @classmethod
    def of(
        cls, scheme: str, outcome: Outcome, held_out: NDArray, scores: dict[str, float]
    ) -> "Promise":
        thirds = (
            np.quantile(held_out[:, 0], [1 / 3, 2 / 3]) if isinstance(outcome, Survival) else None
        )
        return cls(scheme, scores, thirds)


class HeldOut(NamedTuple):
    """The training samples' scores in the inner folds. Being personal, they are never saved."""

    scores: NDArray
    marks: NDArray  # by which to know those samples again, in their order

    @staticmethod
    def marks_of(values: Matrix) -> NDArray:
        return np.nansum(dense(values[:, :_MARKING_FEATURES]), axis=1)

    def is_of(self, values: Matrix) -> bool:
        marks = self.marks_of(values)
        return marks.shape == self.marks.shape and np.allclose(marks, self.marks)


@record("fit", held_out=None)
class Fit(NamedTuple):
    """A fitted model, less its options."""

    inputs: Inputs
    learned: Any  # the family's own record
    classes: NDArray | None = None
    class_sizes: NDArray | None = None
    diagnostics: tuple[str, ...] = ()  # what the fit said of not having converged
    decision: Decision | None = None
    tuned_on: NDArray | None = None  # fingerprints of the samples that recalibrated it
    trained_on: NDArray | None = None  # and of those that it was fitted to
    link: Any = None  # a panel's way from its scores to the outcome's law
    covariates_link: Any = None  # the same for the covariates alone, if there are any
    keeps_samples: bool = False  # whether it holds more than summaries
    outcome_name: str | None = None  # the title of its column
    promise: Promise | None = None
    least: float = -np.inf  # no prediction of a number is lower
    held_out: HeldOut | None = None

    @property
    def rule(self) -> Decision:
        """The rule for calls, which by default is the likeliest class."""
        return self.decision or Decision()

    @property
    def mixes(self) -> Mixes | None:
        """Those of an aligned cohort. A cutoff or stated priors overrule their odds."""
        overruled = self.rule.cutoff is not None or self.rule.priors is not None
        mixes = self.inputs.mixes
        return mixes.with_training_odds() if mixes and overruled else mixes

    @property
    def adjustment(self) -> list[str]:
        """A sentence on how the model was adjusted to another cohort, if it was."""
        if self.tuned_on is not None:
            tuned = counted(len(self.tuned_on), "sample")
            return [f"The model was recalibrated on {tuned} of another cohort."]
        if self.inputs.shift is None:
            return []
        said = (
            "The model was aligned with another cohort, and is for samples measured as those were."
        )
        if self.classes is None:
            return [
                f"{said} That fixes their ranking, but takes their level to be the training one."
            ]
        if (mixes := self.inputs.mixes) is None or self.class_sizes is None:
            return [said]
        shares = mixes.weights @ mixes.odds * (self.class_sizes + 1) / sum(self.class_sizes + 1)
        parts = (f"{share:.0%} {name}" for name, share in zip(self.classes, shares, strict=True))
        return [f"{said} It averages over their mix, which is roughly {', '.join(parts)}."]

    def describe(self) -> list[str]:
        """Sentences on all that surrounds the family's own model."""
        design = self.inputs.design.describe(self.inputs.transform)
        return [*design, *self.adjustment, *self.rule.describe(self.classes)]

    def with_inputs(self, **changes: Any) -> "Fit":
        return self._replace(inputs=self.inputs._replace(**changes))

    def annotated(self, X: Data) -> "Fit":
        """With the symbols and descriptions of the needed features, if X is a `Study`."""
        if not isinstance(X, Study) or (names := self.inputs.needed) is None:
            return self
        found = {n: (X.symbols.get(n, ""), X.descriptions.get(n, "")) for n in names.tolist()}
        known = {name: texts for name, texts in found.items() if any(texts)}
        return self.with_inputs(annotations={**(self.inputs.annotations or {}), **known} or None)


class Stateful(BaseEstimator):
    """An estimator that keeps all it has learned in the one record ``_state``."""

    _state: Any

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in vars(self)

    def _forget(self) -> None:
        """Drop the last fit, so that it cannot pass for a new one that fails."""
        self.__dict__.pop("_state", None)

    @property
    def _checked_state(self) -> Any:
        """The record, or scikit-learn's error if there is none yet."""
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        return self._state


def state_of(model: Stateful) -> Any:
    """A model's record, or None if it is not fitted."""
    return vars(model).get("_state")


def with_state(model: Stateful, state: Any) -> Any:
    """Give an unfitted model a record from `state_of`."""
    if state is not None:
        model._state = state
    return model


def stored(path: str) -> Any:
    """A learned attribute, such as ``coef_``, that stands for a dotted path into the record."""
    return property(lambda self: attrgetter(path)(self._checked_state))
