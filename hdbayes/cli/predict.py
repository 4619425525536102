"""``hdbayes predict``."""

import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from hdbayes.cli import output
from hdbayes.cli.console import Console
from hdbayes.cli.job import reading_options
from hdbayes.cli.options import Deciding, Reading
from hdbayes.core.columns import as_columns, in_memory
from hdbayes.core.errors import InputError, counted, listing, warn
from hdbayes.core.features import require_width
from hdbayes.core.types import Data, NDArray
from hdbayes.data import Study, read_study
from hdbayes.data.batch import line_up
from hdbayes.data.side_tables import read_loss_matrix
from hdbayes.data.windowed import read_windows
from hdbayes.evaluation.batch import check_batch
from hdbayes.evaluation.decisions import decide_transformed
from hdbayes.evaluation.scores import classification_scores, regression_scores
from hdbayes.evaluation.splits import is_sequence_model
from hdbayes.models.screened import ScreenedClassifier
from hdbayes.models.transformed import TransformedModel, innermost
from hdbayes.saving import load


def run_predict(
    model_file: Path,
    file: Path,
    out: Path | None,
    deciding: Deciding,
    reading: Reading,
    console: Console,
) -> None:
    """Write each sample's call and class probabilities, or its prediction and 95% interval."""
    output.check_outputs([out], [model_file, file, reading.labels, deciding.loss])
    saved = load(model_file)
    model = innermost(saved)
    study, X = _read_batch(saved, file, reading, deciding, console)
    if is_classifier(model):
        loss = deciding.loss and read_loss_matrix(deciding.loss)
        priors = _parse_priors(deciding.priors)
        table = decide_transformed(model, X, study.samples, priors, loss, deciding.no_call_below)
    elif deciding != Deciding():
        raise InputError(
            "--priors, --loss, --no-call-below and --allow-absent are for classifiers."
        )
    else:
        lower, upper = model.predict_interval(X).T
        check_batch(model, X, study.samples)
        table = pd.DataFrame({"prediction": model.predict(X), "lower": lower, "upper": upper})
    scores = None if study.y is None else _scores(model, X, table, study.y)
    table.insert(0, "sample", study.samples, allow_duplicates=True)
    text = output.csv_text(table)
    if out is None:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()
    else:
        output.write_files({out: text.encode()})
        console.note(f"Wrote {counted(len(table), 'prediction')} to {out}.")
    if scores is not None:
        listed = ", ".join(
            f"{name.replace('_', ' ')} {value:.3f}" for name, value in scores.items()
        )
        (console.note if out is None else console.result)(f"Against the labels: {listed}.")


def _read_batch(
    saved: Any, file: Path, reading: Reading, deciding: Deciding, console: Console
) -> tuple[Study, Data]:
    """The study, and its values as the innermost model takes them."""
    model = innermost(saved)
    features = _needed_features(model)
    if is_sequence_model(model) and is_classifier(model) and features is None:
        study = read_windows(file, model.n_features_in_, encoding=reading.encoding)
        console.note(f"Read {study}")
        return study, study.X
    screened = isinstance(model, ScreenedClassifier)
    if deciding.allow_absent and not screened:
        raise InputError(
            f"{type(model).__name__} needs all its features, so --allow-absent cannot apply."
        )
    study = read_study(
        file,
        features=[] if features is None else list(features),
        target="classes" if is_classifier(model) else "numbers",
        categorical=not screened and not isinstance(saved, TransformedModel),
        **reading_options(reading),
    )
    console.note(f"Read {study}")
    X = study.X if screened else in_memory(study.X)
    if features is not None and study.features is not None:
        X, notes = line_up(study, features, allow_absent=deciding.allow_absent)
        for note in notes:
            console.note(note)
    else:
        require_width(model, X.shape[1])
        console.note("Features were matched by position, since the model or the file names none.")
    if isinstance(saved, TransformedModel):
        X = saved._apply(X, saved._transform.totals(as_columns(study.X)))
    return study, X


def _needed_features(model: Any) -> NDArray | None:
    if isinstance(model, ScreenedClassifier):
        return model.selected_names_ if model._match_by_name else None
    return getattr(model, "feature_names_in_", None)


def _parse_priors(texts: list[str] | None) -> dict[str, float] | None:
    if texts is None:
        return None
    text = ",".join(texts) + ","
    # A class's name may hold a comma or an equals sign, but a number ends each entry.
    entry = re.compile(r"\s*(.+?)\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*,")
    if entry.sub("", text).strip(", "):
        raise InputError(f"--priors takes CLASS=SHARE,CLASS=SHARE, not {text[:-1]!r}.")
    return {name: float(share) for name, share in entry.findall(text)}


def _scores(model: Any, X: Data, table: pd.DataFrame, y: NDArray) -> dict[str, float] | None:
    if not is_classifier(model):
        values = table.to_numpy()
        return regression_scores(y, values[:, 0], values[:, 1:], model.log_predictive_density(X, y))
    codes = pd.Index(model.classes_.astype(str)).get_indexer(y)
    if (codes < 0).any():
        warn(f"The model has no class {listing(np.unique(y[codes < 0]))}, so those are not scored.")
    if (codes < 0).all():
        return None
    probabilities = table.iloc[:, 1:].to_numpy()
    scores = classification_scores(probabilities[codes >= 0], codes[codes >= 0])
    return {name: scores[name] for name in ("error", "expected_error", "log_loss")}
