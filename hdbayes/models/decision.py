"""The rule that turns a classifier's probabilities into calls. A model may carry one."""

from typing import Any, NamedTuple

import numpy as np

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray


@record("decision")
class Decision(NamedTuple):
    """Classes are indices, and the index after the last stands for no call."""

    priors: NDArray | None = None
    loss: NDArray | None = None  # (true classes, calls)
    no_call_below: float | None = None
    positive: int | None = None
    cutoff: float | None = None  # on the positive class's probability, after `adjust`
    positive_reason: str | None = None
    aim: str | None = None  # of the cutoff, as in "a sensitivity of 90%"

    @property
    def changes_calls(self) -> bool:
        """Whether a call can be other than the likeliest class."""
        return any(
            part is not None for part in (self.priors, self.loss, self.no_call_below, self.cutoff)
        )

    def adjust(self, probabilities: NDArray, class_sizes: NDArray) -> NDArray:
        """Probabilities under the priors, in place of the training frequencies."""
        if self.priors is None:
            return probabilities
        weighted = probabilities * self.priors / (class_sizes + 1)
        return weighted / weighted.sum(axis=1, keepdims=True)

    def call(self, adjusted: NDArray, *, may_decline: bool = True) -> NDArray:
        """Each sample's call."""
        n_classes, called = adjusted.shape[1], adjusted.argmax(axis=1)
        if self.loss is not None:
            called = (adjusted @ self.loss[:, : n_classes + may_decline]).argmin(axis=1)
        elif self.cutoff is not None and self.positive is not None:
            others = np.where(np.arange(n_classes) == self.positive, -1, adjusted).argmax(axis=1)
            called = np.where(adjusted[:, self.positive] >= self.cutoff, self.positive, others)
        if self.no_call_below is not None and may_decline:
            of_call = adjusted[np.arange(len(called)), np.minimum(called, n_classes - 1)]
            called[of_call < self.no_call_below] = n_classes
        return called

    def describe(self, classes: Any) -> list[str]:
        """The rule in sentences."""
        sentences = []
        if self.priors is not None:
            shares = ", ".join(f"{c} {p:.3g}" for c, p in zip(classes, self.priors, strict=True))
            sentences.append(f"Calls presume that the classes occur in these shares: {shares}.")
        if self.loss is not None:
            sentences.append("Each call is the one with the least expected loss.")
        if self.cutoff is not None and self.positive is not None:
            name = str(classes[self.positive])
            aim = f", which aims at {self.aim}" * bool(self.aim)
            sentences.append(
                f"A sample is called {name!r} from a probability of {self.cutoff:.3g}{aim}."
            )
        if self.no_call_below is not None:
            sentences.append(f"No call is made below a probability of {self.no_call_below:g}.")
        return sentences
