"""``hdbayes predict``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hdbayes.cli import output
from hdbayes.cli.batch import open_model, read_batch
from hdbayes.cli.console import Console
from hdbayes.cli.flags import decision_rule, parse_times
from hdbayes.cli.options import Deciding, Reading
from hdbayes.core.errors import InputError, counted
from hdbayes.evaluation.cohort import align_inputs
from hdbayes.evaluation.exports import predict_study
from hdbayes.models.inputs.fingerprints import already_seen
from hdbayes.outcomes import Survival
from hdbayes.saving import save


def run_predict(
    model_file: Path,
    file: Path,
    out: Path | None,
    times: list[str] | None,
    allow_absent: bool,
    as_is: bool,
    align: bool,
    model_out: Path | None,
    deciding: Deciding,
    reading: Reading,
    console: Console,
) -> None:
    """Write each sample's call and probabilities, prediction and interval, or risk and survival."""
    files = [model_file, file, reading.labels, reading.annotation, deciding.loss]
    output.check_outputs([out, model_out], files, console)
    if model_out is not None and not align:
        raise InputError("--save writes the aligned model, so it needs --align.")
    model, rule = open_model(model_file, console), decision_rule(deciding)
    if times and model.kind is not Survival:
        raise InputError("--times is for survival models.")
    study, lined_up = read_batch(model, file, reading, console, allow_absent=allow_absent)
    inputs = model.read(lined_up, study)
    if study.y is not None and (n_seen := int(already_seen(model, inputs).sum())):
        console.note(
            f"The model has learned from {counted(n_seen, 'sample')} here, so no score is given. "
            "hdbayes validate leaves such samples out."
        )
        study = replace(study, y=None)
    if align:
        model = align_inputs(model, inputs)
    for sentence in [*model.fitted.adjustment, *_on_batches(model, inputs)]:
        console.note(sentence)
    as_is = as_is or getattr(model, "as_is", False)
    table, scores = predict_study(model, inputs, study, rule, parse_times(times), as_is=as_is)
    if deciding == Deciding():
        for sentence in model.fitted.rule.describe(model.fitted.classes):
            console.note(sentence)
    if model_out is not None:
        save(model, model_out)
        console.note(f"Saved the aligned model to {model_out}.")
    if out is None:
        console.data(output.csv_text(table))
    else:
        output.write_files([(out, output.csv_text(table).encode())], console)
        console.note(f"Wrote {counted(len(table), 'prediction')} to {out}.")
    if scores is not None:
        (console.note if out is None else console.result)(scores)


def _on_batches(model: Any, inputs: Any) -> list[str]:
    """How the samples' batches are taken, by a model that has batches."""
    if (coding := model.fitted.inputs.batch_coding) is None or model.fitted.adjustment:
        return []
    n_known = int(np.sum(model.known_batches(inputs) >= 0))
    known = (
        f"Took {counted(n_known, 'sample')} to be of the training batches that {coding.name!r} "
        f"names. If those are new batches under old names, give --ignore {coding.name}."
    )
    new = (
        f"Took {counted(inputs.shape[0] - n_known, 'sample')} of no known {coding.name!r} to be "
        "like an average training batch. For another platform or laboratory, give --align."
    )
    return [known] * (n_known > 0) + [new] * (n_known < inputs.shape[0])
