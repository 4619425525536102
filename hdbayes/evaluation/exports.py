"""Results in the forms that the command line writes."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError
from hdbayes.core.summary import Summary
from hdbayes.core.types import Data
from hdbayes.data import Study
from hdbayes.evaluation.decisions import NO_CALL, DecisionRule
from hdbayes.evaluation.kinds import KINDS
from hdbayes.evaluation.results import Validation
from hdbayes.models.inputs.annotations import annotate_table
from hdbayes.outcomes import Classes

_ABOUT = ("symbol", "description")
_MOST_WITHHELD = 0.2


def as_document(validation: Validation) -> dict[str, Any]:
    """The keys of ``--json``. A score that the data cannot give is null."""
    scores: dict[str, Any] = dict(validation.scores)
    for name, estimate in validation._estimates.items():
        scores |= {name: estimate.value, f"{name}_interval": validation.intervals.get(name)}
    panel, known = validation.panel, validation._fit.inputs.annotations or {}
    added = {} if validation.adds_value is None else {"adds_value": validation.adds_value}
    return {
        "samples": validation.samples,
        **scores,
        "has_signal": validation.has_signal,
        **added,
        "design": _design(validation),
        "scheme": validation.scheme,
        "folds": validation.folds,
        "comparison": validation.comparison.to_dict("index"),
        **validation._document(),
        "by_group": validation.by_group,
        "by_batch": validation.by_batch,
        "panel": None if panel is None else panel.drop(columns=list(_ABOUT), errors="ignore"),
        "annotation": {
            name: dict(zip(_ABOUT, texts, strict=True)) for name, texts in known.items()
        },
        "covariates": validation._covariates(),
        "against_training": validation.against_training,
        "against_marker": validation.against_marker,
        "by_k": validation.by_k,
        "suggested_k": validation.suggested_k,
        "learning_curve": validation.learning_curve and validation.learning_curve.table,
        "cohort_size": validation.cohort_size(),
    }


def _design(validation: Validation) -> dict[str, Any]:
    design, transform = validation._assessment.design, validation._assessment.transform
    positive, reason = (getattr(validation, name, None) for name in ("positive", "positive_reason"))
    return {
        "groups": design.n_groups and {"count": design.n_groups, "reason": design.groups_reason},
        "batch": None
        if design.batch is None
        else {"name": design.batch, "count": design.n_batches, "reason": design.batch_reason},
        "transform": transform
        and {"name": transform.name, "reason": design.transform_reason or "as given"},
        "positive": None if positive is None else {"class": positive, "reason": reason},
        "idle_batch": design.idle_batch,
        "set_aside": design.set_aside,
        "absent": list(design.absent),
    }


def as_tables(validation: Validation) -> dict[str, pd.DataFrame]:
    """The tables of ``--out``, by the stems of their files."""
    tables = {"scores": validation.comparison.reset_index(names="predictor")}
    for caption, table in validation.model.summary().tables.items():
        stem = re.sub(r"[^a-z0-9]+", "-", caption.lower()).strip("-")[:60]
        tables[stem] = annotate_table(table, validation._fit.inputs.annotations)
    tables |= validation._files() | {"intervals": validation._interval_table()}
    rows = validation._all_rows()
    if validation._assessment.external and (inputs := validation._panel_values) is not None:
        status = validation.model.check_batch(inputs, None).status
        rows.insert(rows.shape[1], "status", status, allow_duplicates=True)
    curve, formula = validation.learning_curve, getattr(validation, "formula", None)
    optional = {
        "predictions": rows,
        "by-k": validation.by_k,
        "by-group": validation.by_group,
        "by-batch": validation.by_batch,
        "panel": validation.panel,
        "features": validation.features,
        "stand-ins": validation.stand_ins,
        "formula": formula and formula.points.reset_index(allow_duplicates=True),
        "learning-curve": curve and curve.table,
    }
    return tables | {name: table for name, table in optional.items() if table is not None}


def verdict_and_scores(validation: Validation) -> Summary:
    """The summary, without the tables that a model's own summary would repeat."""
    return Summary(validation._notes(), validation._score_tables())


def predict_study(
    model: Any, inputs: Data, study: Study, rule: DecisionRule, times: Data, *, as_is: bool
) -> tuple[pd.DataFrame, str | None]:
    """A model's predictions of a study; and, if it has labels, a sentence that scores them."""
    verdict, samples, y = model.check_batch(inputs, study.samples), study.samples, study.y
    withheld, predict = verdict.withheld & (not as_is), KINDS[model.kind].results._predict
    # A few such samples are slips. Many are a fault of the file, which may touch the rest too.
    if withheld.mean() > _MOST_WITHHELD:
        raise InputError(
            f"The model cannot speak for {verdict.share}: {verdict.describe(samples)}. Correct "
            "them; or give --align, for a cohort from another platform; or --as-is, to predict "
            "regardless."
        )
    verdict.warn(samples, "are predicted as they are, on a guess" if as_is else "get no call")
    inputs = inputs if as_is else verdict.blanked(inputs)
    table, scores = predict(model, inputs, samples, None if withheld.any() else y, rule, times)
    if withheld.any():
        table.iloc[withheld] = np.nan
        if issubclass(model.kind, Classes):
            table.iloc[withheld, 0] = NO_CALL
        if y is not None:
            rest = ~withheld
            scores = predict(model, inputs.of_rows(rest), samples[rest], y[rest], rule, times)[1]
    table.insert(0, "sample", samples, allow_duplicates=True)
    table.insert(table.shape[1], "status", verdict.status, allow_duplicates=True)
    return table, scores
