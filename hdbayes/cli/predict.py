"""``hdbayes predict``."""

from dataclasses import replace
from pathlib import Path

from hdbayes.cli import output
from hdbayes.cli.batch import open_model, read_batch
from hdbayes.cli.console import Console
from hdbayes.cli.flags import decision_rule, parse_times
from hdbayes.cli.options import Deciding, Reading
from hdbayes.core.errors import InputError, counted
from hdbayes.evaluation.exports import predict_study
from hdbayes.models.amending import unshifted_panel, was_tuned_on
from hdbayes.models.protocol import decision_of, outcome_of, prepare_inputs, traits_of
from hdbayes.models.transformed import innermost
from hdbayes.outcomes import Survival


def run_predict(
    model_file: Path,
    file: Path,
    out: Path | None,
    times: list[str] | None,
    allow_absent: bool,
    deciding: Deciding,
    reading: Reading,
    console: Console,
) -> None:
    """Write each sample's call and probabilities, prediction and interval, or risk and survival."""
    inputs = [model_file, file, reading.labels, reading.annotation, deciding.loss]
    output.check_outputs([out], inputs, console)
    model, rule = open_model(model_file, console), decision_rule(deciding)
    if times and outcome_of(model) is not Survival:
        raise InputError("--times is for survival models.")
    study, lined_up = read_batch(model, file, reading, console, allow_absent=allow_absent)
    if study.y is not None and traits_of(model).selects:
        tuned = was_tuned_on(model, unshifted_panel(model, lined_up, study))
        if tuned.any():
            console.warn(
                f"{counted(int(tuned.sum()), 'sample')} here recalibrated the model, so no score "
                "is given. hdbayes validate leaves such samples out."
            )
            study = replace(study, y=None)
    prepared = prepare_inputs(model, lined_up, study)
    table, scores = predict_study(innermost(model), prepared, study, rule, parse_times(times))
    if deciding == Deciding():
        for sentence in decision_of(model).describe(getattr(model, "classes_", None)):
            console.note(sentence)
    if out is None:
        console.data(output.csv_text(table))
    else:
        output.write_files([(out, output.csv_text(table).encode())], console)
        console.note(f"Wrote {counted(len(table), 'prediction')} to {out}.")
    if scores is not None:
        (console.note if out is None else console.result)(scores)
