"""A projected panel for classes."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import counted
from hdbayes.core.options import check_flag, check_seed
from hdbayes.core.posterior import inference_data
from hdbayes.core.summary import Summary
from hdbayes.core.types import Data, NDArray, Seed
from hdbayes.models.arviz_groups import CASE, class_codes, class_groups, has_data
from hdbayes.models.citations import LI_2010
from hdbayes.models.links.softmax import Softmax
from hdbayes.models.panel.classes import ClassProjection
from hdbayes.models.panel.describe import PROJECTION, program
from hdbayes.models.panel.ordered import OrderedMethod
from hdbayes.models.pipeline.classifier import SelectingClassifier, closing_gaps
from hdbayes.models.pipeline.stages import Method
from hdbayes.models.pipeline.training import Training
from hdbayes.outcomes import Classes, Ordered

_DRAWS = (4, 250)


@dataclass(eq=False, repr=False)
class PanelClassifier(SelectingClassifier):
    """Predict a class from a small panel of features, by a linear score for each class.

    The panel imitates an average of regressions of each class on all the features, as in
    `PanelRegressor`. It presumes no law for the features, and so suits those that are far from
    normal. Its probabilities are calibrated on inner folds that repeat the whole choice.

    Parameters
    ----------
    k : int or None, default=10
        The features in the panel. None gives the model of all the features itself.
    ordered : bool, default=False
        Whether the classes have an order, as grades do: that of a pandas category, or else the
        sorted one. Inner folds then choose between one score with a cumulative logit, and the
        model of `GaussianClassifier`, which suits a middle class that is no halfway point.
    reference : callable, Reference, "horseshoe" or "ridge", optional
        A NumPyro program for the panel to imitate, which is fitted in every inner fold.
    n_screened : int, optional
        Give it only this many of each fold's best features. The horseshoe's default is 100.
    covariates : list of str or int, optional
        Columns that are always in the model, such as age and stage: numbers or categories. The
        panel is chosen for what it adds to them.
    batch : str, int or False, optional
        The column of batches, plates, sites or cohorts, as for `GaussianClassifier`.
    include : list of str or int, optional
        Features that must be in the panel. They count towards `k`.
    candidates : list of str or int, optional
        The only features that the model may use, besides those in `include`.
    as_is : bool, default=False
        Predict every sample from its values. By default, one that the model cannot speak for gets
        the answer of no features: see `hdbayes.check_samples`.
    progress : bool, default=False
        Show a bar if the work is long.
    random_state : int, RandomState or None, default=0
        Seeds a reference program, and the draws of `to_arviz`. Nothing else is random.

    Attributes
    ----------
    classes_ : ndarray
    selected_, selected_names_ : ndarray
        The panel's columns and names, in the order in which they were chosen.

    Examples
    --------
    >>> from hdbayes import load_srbct
    >>> study = load_srbct()
    >>> model = PanelClassifier(k=10).fit(study.X[:63], study.y[:63])
    >>> model.score(study.X[63:], study.y[63:]) > 0.8
    True
    """

    citations = (PROJECTION, LI_2010)

    k: int | None = 10
    _: KW_ONLY
    ordered: bool = False
    reference: Any = None
    n_screened: int | None = None
    covariates: Sequence[str | int] | None = None
    batch: str | int | None = None
    include: Sequence[str | int] | None = None
    candidates: Sequence[str | int] | None = None
    as_is: bool = False
    progress: bool = False
    random_state: Seed = 0

    @property
    def kind(self) -> type[Classes]:  # type: ignore[override]
        return Ordered if check_flag("ordered", self.ordered) else Classes

    def to_arviz(self, X: Data = None, y: Data = None) -> Any:
        """Return draws of ``scale``, the factor on the panel's scores, which are taken as given.

        With `X` and `y`, the result also has ``log_likelihood``, ``posterior_predictive`` and
        ``observed_data``, with the classes as indices into ``classes_``. The training samples' log
        likelihood is that of the inner folds, which repeat the choice of the panel.
        """
        link, seed, groups = self._link, check_seed(self.random_state), {}
        scale = link.draw_scales(np.random.default_rng([seed, 1]), _DRAWS)
        if has_data(X, y):
            aligned = self._align(X)
            design = self._design(aligned)
            logits = link.logits(scale, self._learned.scores(dense(aligned.source), design), design)
            groups = class_groups(logits, class_codes(self.classes_, y, len(design)), seed)
            groups = self._held_out_groups(groups, X, y)
        return inference_data({"scale": scale}, dims={"y": [CASE]}, **groups)

    def methods(self) -> list[str]:
        ours = (
            "Regressions of the classes on all the standardised features, with ridge and "
            "spike-and-slab priors, were averaged by their likelihood on inner folds."
        )
        return [
            *(program(self) or [ours]),
            "That model was projected onto a panel (after Piironen, Paasiniemi and Vehtari 2020).",
            *self._link_notes(),
        ]

    def _link_notes(self) -> list[str]:
        apart = (
            "The classes do not lie along one score: a hierarchical normal model (Li 2010), which "
            "ignores their order, predicted the inner folds better and was used."
        )
        return [apart] * (self.ordered and isinstance(self._link, Softmax)) + self._link.describe()

    def _summary(self) -> Summary:
        kept = f"{counted(len(self.selected_), 'feature')} kept of {self.n_features_in_:,}"
        tables = {"Panel": self.panel_table(), "Covariates": self.covariate_table()}
        return Summary(
            [
                f"{type(self).__name__}: {kept}.",
                *self._link_notes(),
                *program(self),
            ],
            {
                caption: table
                for caption, table in tables.items()
                if table is not None and len(table)
            },
        )

    def _method(
        self, columns: Columns, trainings: Sequence[Training], sizes: Sequence[Any], compare: bool
    ) -> Method:
        method = OrderedMethod if self.ordered else ClassProjection
        return method.of(self, columns, trainings, sizes, compare)

    def _cohort_shift(
        self, values: NDArray, design: NDArray, outcome: Classes
    ) -> tuple[NDArray, NDArray]:
        return closing_gaps(values, self._profile.class_means[outcome.codes] - values)
