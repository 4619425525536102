"""A cutoff that aims at a sensitivity or a specificity."""

from typing import Any, NamedTuple

import numpy as np

from hdbayes.core.errors import InputError, counted, listing, warn
from hdbayes.core.options import check_number
from hdbayes.core.types import NDArray
from hdbayes.models.decision import Decision
from hdbayes.outcomes import Classes


class Aim(NamedTuple):
    """The share of the positive samples, or of the others, that are to be called rightly."""

    name: str
    share: float

    @classmethod
    def of(
        cls, sensitivity: Any, specificity: Any, decision: Decision, classes: NDArray
    ) -> "Aim | None":
        """Check the options."""
        given = {"sensitivity": sensitivity, "specificity": specificity}
        aims = [(name, share) for name, share in given.items() if share is not None]
        if not aims:
            return None
        if len(aims) + (decision.loss is not None) > 1:
            raise InputError(
                "Give only one of sensitivity, specificity and loss: each sets the calls."
            )
        name, share = aims[0]
        if decision.positive is None:
            raise InputError(
                f"A {name} needs the class that counts as positive. Name one of {listing(classes)} "
                "with --positive."
            )
        return cls(name, check_number(name, share, above=0, below=1))

    def fix(
        self, decision: Decision, held_out: NDArray, outcome: Classes, sizes: NDArray | None = None
    ) -> Decision:
        """The rule with its cutoff, from held-out probabilities.

        `sizes` are those of the training classes, if these are other samples.
        A new value falls below the j-th smallest of m with probability j / (m + 1).
        """
        stated = decision.adjust(held_out, outcome.sizes if sizes is None else sizes)[
            :, decision.positive
        ]
        sensitive = self.name == "sensitivity"
        values = stated[(outcome.codes == decision.positive) == sensitive]
        if len(values) == 0:
            raise InputError(f"One fold has no sample to set the {self.name} by.")
        if (len(values) + 1) * (1 - self.share) < 1 - 1e-9:
            needed = int(np.ceil(self.share / (1 - self.share) - 1e-9))
            warn(
                f"A {self.name} of {self.share:g} needs {counted(needed, 'training sample')} on "
                "that side of the cutoff, and there are fewer. Expect it to fall short."
            )
        cutoff = np.quantile(values, 1 - self.share if sensitive else self.share, method="weibull")
        cutoff = float(cutoff if sensitive else np.nextafter(cutoff, 2))
        return decision._replace(cutoff=cutoff, aim=f"a {self.name} of {100 * self.share:g}%")
