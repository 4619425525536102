"""Results in the forms that the command line writes."""

import re
from typing import Any

import pandas as pd

from hdbayes.core.summary import Summary
from hdbayes.core.types import Data
from hdbayes.data import Study
from hdbayes.evaluation.decisions import DecisionRule
from hdbayes.evaluation.results import RESULTS, Validation
from hdbayes.models.protocol import outcome_of


def as_document(validation: Validation) -> dict[str, Any]:
    """The keys of ``--json``."""
    return {
        "samples": validation.samples,
        **validation.scores,
        "has_signal": validation.has_signal,
        "scheme": validation.scheme,
        "comparison": validation.comparison.to_dict("index"),
        **validation._document(),
        "panel": validation.panel,
        "by_k": validation.by_k,
        "suggested_k": validation.suggested_k,
    }


def as_tables(validation: Validation, study: Study) -> dict[str, pd.DataFrame]:
    """The tables of ``--out``, by the stems of their files."""
    tables = {"scores": validation.comparison.reset_index(names="predictor")}
    for caption, table in validation.model.summary().tables.items():
        tables[re.sub(r"[^a-z0-9]+", "-", caption.lower()).strip("-")[:60]] = table
    extra = validation._files() | {"by-k": validation.by_k, "panel": validation.panel}
    return tables | {name: study._with_symbols(t) for name, t in extra.items() if t is not None}


def verdict_and_scores(validation: Validation) -> Summary:
    """The summary, without the tables that a model's own summary would repeat."""
    return Summary(validation._notes(), validation._score_tables())


def predict_study(
    model: Any, prepared: Data, study: Study, rule: DecisionRule
) -> tuple[pd.DataFrame, str | None]:
    """A bare model's predictions of a study; and, if it has labels, a sentence that scores them."""
    table, scores = RESULTS[outcome_of(model)]._predict(
        model, prepared, study.samples, study.y, rule
    )
    table.insert(0, "sample", study.samples, allow_duplicates=True)
    return table, scores
