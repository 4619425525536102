"""``hdbayes validate``."""

from pathlib import Path

from hdbayes.cli import output
from hdbayes.cli.batch import open_model, read_batch
from hdbayes.cli.console import Console
from hdbayes.cli.flags import NONE, decision_rule
from hdbayes.cli.options import Adjusting, Aiming, Deciding, Reading, Writing
from hdbayes.cli.results import check_results, result_files
from hdbayes.core.errors import InputError
from hdbayes.evaluation.cohort import validate_inputs
from hdbayes.saving import save


def run_validate(
    model_file: Path,
    file: Path,
    groups: str | None,
    against: str | None,
    aiming: Aiming,
    allow_absent: bool,
    adjusting: Adjusting,
    writing: Writing,
    deciding: Deciding,
    reading: Reading,
    console: Console,
) -> None:
    """Score a saved model on a labelled file, and save it again if it was adjusted."""
    inputs = [model_file, file, reading.labels, reading.annotation, deciding.loss]
    check_results(writing, inputs, console, adjusting.save)
    if adjusting.save is not None and not (
        adjusting.align or adjusting.recalibrate or aiming.sensitivity or aiming.specificity
    ):
        raise InputError(
            "--save writes the adjusted model, so it needs --align, --recalibrate or an aim."
        )
    model, rule = open_model(model_file, console), decision_rule(deciding, aiming)
    study, lined_up = read_batch(
        model, file, reading, console, allow_absent=allow_absent, groups=groups, marker=against
    )
    if study.y is None:
        raise InputError(f"Validation needs the outcome. Give {model.kind.flags}.")
    model, adjustments = (
        model.with_fit(model.fitted.annotated(study)),
        (adjusting.align, adjusting.recalibrate),
    )
    validation = validate_inputs(
        model,
        lined_up,
        study,
        study.y,
        False if groups == NONE else None,
        *adjustments,
        rule,
        against,
    )
    files = result_files(validation, study, writing, console)
    if adjusting.save is not None:
        output.refuse_clashes([adjusting.save, *(path for path, _ in files)], console)
        save(validation.model, adjusting.save)
        console.note(f"Saved the adjusted model to {adjusting.save}.")
    output.write_files(files, console)
    console.result(validation.summary())
