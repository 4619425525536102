"""The estimator around the pipeline: its options, and its way to and from users' data."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from hdbayes.core.columns import Aligned, Columns, as_columns, dense
from hdbayes.core.errors import InputError, counted, listing, suggestion, warn
from hdbayes.core.features import (
    column_names,
    feature_label,
    find_features,
    require_width,
)
from hdbayes.core.options import check_flag, check_integer
from hdbayes.core.types import Data, NDArray
from hdbayes.data.design.batches import FEWEST_BATCHES, BatchScales, choose_batches, varies_within
from hdbayes.data.design.dataset import Dataset
from hdbayes.data.design.non_measurements import known_by_name
from hdbayes.data.design.preparing import prepare
from hdbayes.data.inputs.batch import with_model_alleles, with_model_names
from hdbayes.data.inputs.ranks import PLATFORM_SPREAD
from hdbayes.data.studies.study import Study, features_of, sample_ids
from hdbayes.data.tables.roles import match_features
from hdbayes.models.base import Estimator
from hdbayes.models.inputs.alignment import FEWEST_TO_ALIGN, align_cohort
from hdbayes.models.inputs.annotations import display_names
from hdbayes.models.inputs.covariates import (
    as_names,
    batch_columns,
    check_covariates,
    has_column,
    settle_types,
    side_table,
    with_side_columns,
)
from hdbayes.models.inputs.domain import Verdict, with_absent_filled
from hdbayes.models.inputs.fingerprints import already_seen
from hdbayes.models.pipeline.refitter import PanelRefitter
from hdbayes.models.pipeline.stages import (
    KnownScores,
    Method,
    NoFeatures,
    calibrate_stages,
    fit_stages,
)
from hdbayes.models.pipeline.training import CovariateTable, Training
from hdbayes.models.protocol import Traits
from hdbayes.models.state import Fit, Promise, stored
from hdbayes.outcomes import Outcome


class SelectingModel(Estimator):
    """A model that keeps a panel of at most `k` features, and needs no other to predict.

    A data frame is matched by name and needs only the panel. An array is matched by position, at
    full width.
    """

    k: int | None
    as_is: bool
    progress: bool
    traits = Traits(selects=True, log_scale=True)
    keeps_samples = False
    _link = stored("link")
    _profile = stored("inputs.profile")
    selected_ = stored("inputs.selected")

    @property
    def selected_names_(self) -> NDArray:
        names = self.fitted.inputs.names
        if names is None:
            return np.array([feature_label(None, j) for j in self.selected_], dtype=object)
        return names

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    # What a family supplies.

    @abstractmethod
    def _method(
        self, columns: Columns, trainings: Sequence[Training], sizes: Sequence[Any], compare: bool
    ) -> Method:
        """Make the passes that serve each size on each training; with `compare`, rivals too."""

    @abstractmethod
    def panel_table(self) -> pd.DataFrame: ...

    def covariate_table(self) -> pd.DataFrame | None:
        return None

    def formula(self) -> str | None:
        return None

    def _cohort_shift(
        self, values: NDArray, design: NDArray, outcome: Any
    ) -> tuple[NDArray, NDArray]:
        """The shift that suits a labelled cohort, and its values as they are to judge the link."""
        raise InputError(f"{type(self).__name__} cannot be recalibrated.")

    def _check_options(self) -> None:
        if self.k is not None:
            check_integer("k", self.k)
        check_flag("as_is", self.as_is)
        check_flag("progress", self.progress)

    # What the families share.

    def _fit(self, data: Dataset) -> Self:
        everyone = self._everyone(data, self.k)
        method = self._method(data.X, [everyone], [self.k], compare=False)
        inner = calibrate_stages(method, everyone, self.k)
        self._state = fit_stages(method, everyone, self.k, inner)
        if inner.choices:
            self._state = self._state._replace(promise=self._promise(data, inner.held_out))
        if len(self.selected_) == 0:
            warn("No feature passed the screen, so the panel is empty. Check that features vary.")
        return self

    def refitter(
        self, data: Dataset, row_sets: Sequence[NDArray], sizes: Sequence[Any], compare: bool
    ) -> PanelRefitter:
        everyone = self._everyone(data, sizes[0])  # It has least room for included features.
        trainings = [everyone._replace(rows=rows) for rows in np.unique(row_sets, axis=0)]
        data.outcome.check_folds([training.rows for training in trainings])
        if compare and self._covariate_names:
            trainings += [training._replace(side=None) for training in trainings]
        return PanelRefitter(clone(self), self._method(data.X, trainings, sizes, compare), everyone)

    def aligned(self, inputs: Aligned) -> Fit:
        fit, values = self.fitted, dense(inputs.source)
        if (n_samples := int((~np.isnan(values)).any(axis=1).sum())) < FEWEST_TO_ALIGN:
            raise InputError(
                f"Aligning needs the panel's values in at least {FEWEST_TO_ALIGN} samples, not in "
                f"{counted(n_samples, 'sample')}. Align once on a larger cohort, with --save, and "
                "predict with that model; or fit with --transform ranks."
            )
        if fit.tuned_on is not None:
            raise InputError("This model was recalibrated to a cohort. Align the original one.")
        found = align_cohort(values, self._profile, fit.inputs.separation)
        if not found.stretch.any():
            hint = fit.inputs.transform and f" {fit.inputs.transform.describe()} Give them raw."
            raise InputError(
                f"The cohort cannot be aligned: no feature of the panel varies in it.{hint or ''}"
            )
        return fit.with_inputs(**found._asdict())

    def recalibrated(self, inputs: Aligned, outcome: Outcome) -> Fit:
        fit, aligned = self.fitted, self._align(replace(inputs, batches=None))
        design = self._design(aligned)
        shift, values = self._cohort_shift(dense(aligned.source), design, outcome)
        link = fit.link.recalibrated(fit.learned.scores(values, design), design, outcome)
        shift = shift if fit.inputs.shift is None else shift + fit.inputs.shift
        alone = fit.covariates_link and fit.covariates_link.recalibrated(
            np.zeros(len(design)), design, outcome
        )
        promise = fit.promise and fit.promise._replace(risk_cuts=None)  # Risks are on a new scale.
        return fit.with_inputs(shift=shift, mixes=None)._replace(
            link=link, covariates_link=alone, promise=promise, least=-np.inf
        )

    def covariates_alone(self) -> Self | None:
        if (link := self.fitted.covariates_link) is None or not self.fitted.inputs.covariate_keys:
            return None
        return self.with_fit(self.fitted._replace(learned=NoFeatures(), link=link))

    def plain_predictor(self) -> dict[str, Any] | None:
        return self._link.plain(self._learned.plain()) if hasattr(self._learned, "plain") else None

    def _predictions_from(self, scores: NDArray, outcome: Outcome, side: Any) -> NDArray:
        known = self.with_fit(self._state._replace(learned=KnownScores(scores)))
        return outcome.predicted_by(known, Aligned(np.arange(len(outcome))[:, None], side=side))

    def _promise(self, data: Dataset, held_out: NDArray) -> Promise:
        predictions = self._predictions_from(held_out, data.outcome, data.covariates)
        return Promise.of(
            "inner folds", data.outcome, predictions, data.outcome.scores(predictions)
        )

    def _held_out_groups(self, groups: dict[str, Any], X: Data, y: Data) -> dict[str, Any]:
        """ArviZ's groups of the data, with no likelihood of samples that chose the panel."""
        fit, inputs, shape = self.fitted, self.read(X), groups["log_likelihood"]["y"].shape
        if fit.held_out and fit.inputs.shift is None and fit.held_out.is_of(inputs.source):
            outcome = self.kind.of_new(y, shape[-1], self)
            losses = outcome.losses(
                self._predictions_from(fit.held_out.scores, outcome, inputs.side)
            )
            # ArviZ fits a tail to the draws, and fails if they are all the same.
            jitter = np.random.default_rng(0).uniform(-1e-3, 1e-3, shape)
            return groups | {"log_likelihood": {"y": jitter - losses}}
        if already_seen(self, inputs).any():
            warn(
                "The model learned from some of these samples, and has no held-out score of them, "
                "so there is no log likelihood. To compare models, use cross_validate(...).elpd()."
            )
            return groups | {"log_likelihood": None}
        return groups

    def _everyone(self, data: Dataset, size: int | None) -> Training:
        included = tuple(dict.fromkeys(self._included(data.X).tolist()))
        if size is not None and len(included) > size:
            raise InputError(
                f"include names {len(included)} features, which count towards k, but k is {size}."
            )
        table, batches = data.covariates, data.batches
        if batches is not None and batches.is_covariate:
            table = _with_batch(table, batches.key, batches.names)
        side, rows = (
            None if table is None else CovariateTable(table),
            np.ones(len(data.outcome), bool),
        )
        return Training(data.outcome, rows, data.groups, side, included, batches)

    def _design(self, aligned: Aligned) -> NDArray:
        if (covariates := self.fitted.inputs.covariates) is None:
            return np.empty((aligned.shape[0], 0))
        table, inputs = aligned.side, self.fitted.inputs
        if (coding := inputs.batch_coding) is not None:
            names = np.array([*coding.levels, ""])[self.known_batches(aligned)]
            table = _with_batch(table, coding.key, names)
        return covariates.design(table)

    def known_batches(self, aligned: Aligned) -> NDArray:
        """The position of each sample's batch among those that the model knows, or -1."""
        coding = self.fitted.inputs.batch_coding
        if coding is None or aligned.batches is None or self.fitted.inputs.shift is not None:
            return np.full(aligned.shape[0], -1)
        found = coding.read(pd.Series(aligned.batches))
        return np.where(np.isfinite(found), found, -1).astype(np.intp)

    def prepare(self, X: Data, y: Data, groups: Data, transform: Any, keep: Any) -> Dataset:
        """Covariates are in the columns' ``side``; they and any non-candidates are hidden."""
        self._check_options()
        wishes, names = self._wishes(groups, transform, keep), self._covariate_names
        if both := {*wishes.transform.side_names} & {*self._option_names("include")}:
            raise InputError(f"{listing(both)} normalises the features, so cannot be included.")
        option = getattr(self, "batch", None)
        offered = batch_columns(X, option)
        if option is None:
            features = [*wishes.keep, *self._option_names("include")]
            offered = {key: texts for key, texts in offered.items() if key not in features}
        beside = list(dict.fromkeys([*wishes.transform.side_names, *names, *offered]))
        columns = with_side_columns(X, beside)
        outcome = self.kind.of(y, columns.shape[0])
        if batches := choose_batches(offered, outcome, given=option is not None):
            # Ranks are for an unknown platform, so a feature's moves between batches must count
            # against it. That is safe where inner folds leave out batches.
            many = varies_within(batches.codes, outcome).sum() >= FEWEST_BATCHES
            pooled = many and wishes.transform.name == "ranks" and batches.key not in names
            joined = isinstance(X, Study) and X._batch is not None
            optional = option is None and not joined and batches.key not in names
            batches = batches._replace(is_covariate=not pooled, is_optional=optional)
            names = [name for name in names if name != batches.key]
        wishes = wishes._replace(batches=batches, rescales=self.traits.log_scale)
        candidates = getattr(self, "candidates", None)
        named = [
            *_locate("candidates", candidates, columns, strict=False),
            *self._included(columns),
        ]
        kept = [*named, *_locate("keep", wishes.keep or None, columns, strict=True)]
        wishes = wishes._replace(keep=kept, takes_gaps=True, fills_gaps=self.traits.log_scale)
        columns = (data := prepare(X, columns, outcome, wishes)).X
        columns = replace(columns, side=settle_types(columns.side[names]) if names else None)
        if names:
            check_covariates(columns.side, outcome, sample_ids(X))
        if candidates is not None:
            columns = columns.hiding(np.setdiff1d(columns.visible, named))
        return data._replace(X=columns)

    def feature_labels(self) -> list[str]:
        return display_names(self.selected_names_, self.fitted.inputs.annotations)

    @property
    def _covariate_names(self) -> list[Any]:
        return self._option_names("covariates")

    def _option_names(self, option: str) -> list[Any]:
        return as_names(option, getattr(self, option, None))

    def completed(self, fit: Fit, data: Dataset) -> Fit:
        if data.transform and data.transform.name == "ranks" and (domain := fit.inputs.domain):
            spread = np.hypot(domain.spread, PLATFORM_SPREAD)
            fit = fit.with_inputs(domain=domain._replace(spread=spread))
        if data.unscaled is None or data.batches is None:
            return super().completed(fit, data)
        (columns, scale), coding = data.unscaled, fit.inputs.batch_coding
        known = pd.Index(pd.unique(data.batches.names)).get_indexer(coding.levels if coding else [])
        scales = BatchScales(
            *(part[known] for part in scale.of(columns.take(np.asarray(fit.inputs.selected))))
        )
        fit = fit.with_inputs(batch_scales=scales if coding else None)
        return super().completed(fit, data._replace(X=columns))

    def _training_inputs(self, fit: Fit, data: Dataset) -> Aligned:
        return Aligned(data.X.take(fit.inputs.selected))

    def _included(self, columns: Columns) -> NDArray:
        """The columns that must be in the panel."""
        if both := {*self._option_names("include")} & {*self._covariate_names}:
            raise InputError(f"{listing(both)} is a covariate, and so is in the model already.")
        return _locate("include", getattr(self, "include", None), columns, strict=True)

    def check_batch(self, inputs: Aligned, samples: Any) -> Verdict:
        known, verdict = self.fitted.inputs, Verdict.all_ok(inputs.shape[0])
        for covariate in known.clinical:
            assert inputs.side is not None
            covariate.judge(inputs.side[covariate.key], verdict)
        if known.domain is not None:
            known.domain.judge(self.model_inputs(inputs), self.selected_names_, verdict)
        return verdict

    def _align(self, X: Data) -> Aligned:
        """A user's samples are judged here. Whoever has `read` them judges them, or scores all."""
        inputs = self.read(X)
        if self.as_is or isinstance(X, Aligned):
            return self.model_inputs(inputs)
        verdict = self.check_batch(inputs, None)
        verdict.warn(sample_ids(X), "are predicted without their features")
        return self.model_inputs(verdict.blanked(inputs))

    def read(self, X: Data, whole: Data = None) -> Aligned:
        """The panel's values, which may be sparse or hold NaN, with the covariates in ``side``."""
        if isinstance(X, Aligned):
            return X
        inputs = self.fitted.inputs
        transform, covariates = inputs.transform, inputs.covariate_keys
        raw = self._as_given(X, [*covariates, *([] if transform is None else transform.side_names)])
        values, impossible, whole = raw.source, None, X if whole is None else whole
        if transform is not None:
            totals = transform.normalisers(raw.side, partial(self._measured, whole))
            impossible = transform.impossible(values := dense(values), totals)
            values = transform.apply(values, totals)
        if absent := inputs.design.absent:
            names = list(self.selected_names_)
            stands_for = np.array([absent.get(name, np.nan) for name in names])
            if isinstance(whole, Study) and whole.features is not None and inputs.names is not None:
                stands_for[match_features(names, list(whole.features)) < 0] = np.nan  # Not measured
            values = with_absent_filled(dense(values), stands_for)
        side = None if raw.side is None or not covariates else raw.side[covariates]
        batches = (
            batch_columns(whole, key)[key]
            if has_column(whole, key := inputs.design.batch)
            else None
        )
        return Aligned(values, side=side, impossible=impossible, batches=batches)

    def model_inputs(self, inputs: Aligned) -> Aligned:
        """A model that was adjusted to a cohort takes every sample for one of that cohort."""
        own, values = self.fitted.inputs, inputs.source
        if own.shift is not None:
            values = dense(values) * (1 if own.stretch is None else own.stretch) + own.shift
        elif own.batch_scales is not None and inputs.batches is not None:
            values = own.batch_scales.apply(values, self.known_batches(inputs))
        return replace(inputs, source=values)

    def _measured(self, X: Data) -> Columns:
        """The columns that add up to a sample's total."""
        batch, keys = self.fitted.inputs.design.batch, self.fitted.inputs.covariate_keys
        batches = batch_columns(X, batch if has_column(X, batch) else None)
        columns = with_side_columns(X, list(dict.fromkeys([*keys, *batches])))
        labels = [feature_label(columns.names, j) for j in range(columns.shape[1])]
        aside = np.flatnonzero(np.isin(labels, list(self.fitted.inputs.design.set_aside)))
        return columns.hiding([*aside, *known_by_name(columns.names)])

    def _as_given(self, X: Data, names: Sequence[Any]) -> Aligned:
        inputs = self.fitted.inputs
        X = with_model_names(with_model_alleles(X, inputs.names), inputs.needed, inputs.symbols)
        side, X = side_table(X, names), features_of(X)
        by_name = self.fitted.inputs.names is not None
        if isinstance(X, pd.DataFrame) and by_name:  # Other columns may hold text.
            kept = X.iloc[:, self._positions(column_names(X))]
            if kept.shape[1] == 0:
                return Aligned(np.empty((len(X), 0)), side=side)
            return Aligned(as_columns(kept).take(np.arange(kept.shape[1])), side=side)
        beside = [*inputs.covariate_keys, inputs.design.batch]  # They may hold text.
        columns = with_side_columns(X, [key for key in beside if isinstance(key, Integral)])
        if columns.names is not None and by_name:
            return Aligned(columns.take(self._positions(columns.names)), side=side)
        require_width(self, columns.shape[1])
        return Aligned(columns.take(self.selected_), side=side)

    def _positions(self, names: Any) -> NDArray:
        unmoved = len(names) == self.n_features_in_ and np.array_equal(
            names[self.selected_], self.selected_names_
        )
        return self.selected_ if unmoved else find_features(self.selected_names_, names)


def _with_batch(table: pd.DataFrame | None, key: Any, names: NDArray) -> pd.DataFrame:
    """The covariates, and last among them the batch."""
    others = {} if table is None else {name: v for name, v in table.items() if name != key}
    return pd.DataFrame(others | {key: pd.Categorical(names)})


def _locate(option: str, wanted: Any, columns: Columns, *, strict: bool) -> NDArray:
    """The positions of features that an option gives by name or by position."""
    names = as_names(option, wanted)
    known: Any = [] if columns.names is None or not names else columns.names
    position: dict[Any, int] = {name: j for j, name in enumerate(known)}
    position |= {j: int(j) for j in names if not isinstance(j, str) and 0 <= j < columns.shape[1]}
    absent = [name for name in names if name not in position]
    if (absent and strict) or (wanted is not None and not strict and len(absent) == len(names)):
        hint = suggestion(str(absent[0]), known) if absent else ""
        raise InputError(
            f"{option} names {listing(absent) or 'nothing'}, which the data lack.{hint}"
        )
    return np.array([position[name] for name in names if name in position], np.intp)
