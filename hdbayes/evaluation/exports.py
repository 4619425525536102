"""Results in the forms that the command line writes."""

import re
from typing import Any

import pandas as pd

from hdbayes.core.summary import Summary
from hdbayes.core.types import Data
from hdbayes.data import Study
from hdbayes.evaluation.decisions import DecisionRule
from hdbayes.evaluation.kinds import KINDS
from hdbayes.evaluation.results import Validation
from hdbayes.models.inputs.annotations import annotate_table

_ABOUT = ("symbol", "description")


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
        "panel": None if panel is None else panel.drop(columns=list(_ABOUT), errors="ignore"),
        "annotation": {
            name: dict(zip(_ABOUT, texts, strict=True)) for name, texts in known.items()
        },
        "covariates": validation._covariates(),
        "against_training": validation.against_training,
        "against_marker": validation.against_marker,
        "by_k": validation.by_k,
        "suggested_k": validation.suggested_k,
    }


def _design(validation: Validation) -> dict[str, Any]:
    design, transform = validation._assessment.design, validation._assessment.transform
    positive, reason = (getattr(validation, name, None) for name in ("positive", "positive_reason"))
    return {
        "groups": design.n_groups and {"count": design.n_groups, "reason": design.groups_reason},
        "batch": None,
        "transform": transform
        and {"name": transform.name, "reason": design.transform_reason or "as given"},
        "positive": None if positive is None else {"class": positive, "reason": reason},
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
    if (folds := validation.folds) is not None:
        held_out = tables["predictions"]
        held_out.insert(held_out.shape[1], "fold", folds, allow_duplicates=True)
    optional = {"by-k": validation.by_k, "by-group": validation.by_group, "panel": validation.panel}
    return tables | {name: table for name, table in optional.items() if table is not None}


def verdict_and_scores(validation: Validation) -> Summary:
    """The summary, without the tables that a model's own summary would repeat."""
    return Summary(validation._notes(), validation._score_tables())


def predict_study(
    model: Any, prepared: Data, study: Study, rule: DecisionRule, times: Data
) -> tuple[pd.DataFrame, str | None]:
    """A model's predictions of a study; and, if it has labels, a sentence that scores them."""
    table, scores = KINDS[model.kind].results._predict(
        model, prepared, study.samples, study.y, rule, times
    )
    table.insert(0, "sample", study.samples, allow_duplicates=True)
    return table, scores
