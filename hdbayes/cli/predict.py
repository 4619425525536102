"""``hdbayes predict``."""

import re
from pathlib import Path
from typing import Any

from hdbayes.cli import output
from hdbayes.cli.console import Console
from hdbayes.cli.job import reading_options
from hdbayes.cli.options import Deciding, Reading
from hdbayes.core.columns import in_memory
from hdbayes.core.errors import InputError, counted
from hdbayes.core.features import require_width
from hdbayes.core.types import Data
from hdbayes.data import Study, read_study
from hdbayes.data.inputs.batch import line_up
from hdbayes.data.studies.side_tables import read_loss_matrix
from hdbayes.data.studies.windowed import read_windows
from hdbayes.evaluation.decisions import DecisionRule
from hdbayes.evaluation.exports import predict_study
from hdbayes.models.protocol import (
    diagnostics_of,
    needed_features,
    outcome_of,
    prepare_inputs,
    traits_of,
)
from hdbayes.models.transformed import innermost
from hdbayes.outcomes import Classes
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
    output.check_outputs([out], [model_file, file, reading.labels, deciding.loss], console)
    model = load(model_file)
    for doubt in diagnostics_of(model):
        console.warn(f"When this model was fitted: {doubt}")
    loss = deciding.loss and read_loss_matrix(deciding.loss)
    rule = DecisionRule(_parse_priors(deciding.priors), loss, deciding.no_call_below)
    study, X = read_batch(model, file, reading, deciding, console)
    table, scores = predict_study(innermost(model), X, study, rule)
    if out is None:
        console.data(output.csv_text(table))
    else:
        output.write_files({out: output.csv_text(table).encode()}, console)
        console.note(f"Wrote {counted(len(table), 'prediction')} to {out}.")
    if scores is not None:
        (console.note if out is None else console.result)(scores)


def read_batch(
    model: Any, file: Path, reading: Reading, deciding: Deciding, console: Console
) -> tuple[Study, Data]:
    """The study, and its values as the innermost model takes them."""
    features, traits, kind = needed_features(model), traits_of(model), outcome_of(model)
    if traits.sequences and kind is Classes and features is None:
        study = read_windows(file, model.n_features_in_, encoding=reading.encoding)
        console.note(f"Read {study}")
        return study, study.X
    if deciding.allow_absent and not traits.selects:
        name = type(innermost(model)).__name__
        raise InputError(f"{name} needs all its features, so --allow-absent cannot apply.")
    study = read_study(
        file,
        features=[] if features is None else list(features),
        target=kind.target,
        categorical=traits.categorical,
        **reading_options(reading),
    )
    console.note(f"Read {study}")
    X = study.X if traits.selects else in_memory(study.X)
    if features is not None and study.features is not None:
        X, notes = line_up(study, features, allow_absent=deciding.allow_absent)
        for note in notes:
            console.note(note)
    else:
        require_width(innermost(model), X.shape[1])
        console.note("Features were matched by position, since the model or the file names none.")
    return study, prepare_inputs(model, X, study.X)


def _parse_priors(texts: list[str] | None) -> dict[str, float] | None:
    if texts is None:
        return None
    text = ",".join(texts) + ","
    # A class's name may hold a comma or an equals sign, but a number ends each entry.
    entry = re.compile(r"\s*(.+?)\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*,")
    if entry.sub("", text).strip(", "):
        raise InputError(f"--priors takes CLASS=SHARE,CLASS=SHARE, not {text[:-1]!r}.")
    return {name: float(share) for name, share in entry.findall(text)}
