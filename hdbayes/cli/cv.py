"""``hdbayes cv``."""

from pathlib import Path

from hdbayes.cli import output
from hdbayes.cli.console import Console
from hdbayes.cli.job import inputs_of, prepare, resources
from hdbayes.cli.options import Aiming, Computing, Deciding, Modelling, Reading, Writing
from hdbayes.cli.results import check_results, result_files


def run_cv(
    studies: list[Path],
    folds: str,
    repeats: int,
    learning_curve: bool,
    writing: Writing,
    reading: Reading,
    modelling: Modelling,
    aiming: Aiming,
    deciding: Deciding,
    computing: Computing,
    console: Console,
) -> None:
    """Validate, write whatever was asked for, and print the summary."""
    check_results(writing, inputs_of(studies, reading, modelling, deciding), console)
    job = prepare(studies, reading, modelling, aiming, deciding, computing, console)
    plan = {"folds": int(folds) if folds.isdecimal() else folds.lower(), "repeats": repeats}
    with resources(computing):
        refit = bool(job.model.traits.selects or writing.report or writing.out)
        validation = job.cross_validate(refit=refit, **plan)
        if learning_curve:
            validation.learning_curve = job.learning_curve(validation.suggested_k, **plan)
    output.write_files(result_files(validation, job.study, writing, console), console)
    console.result(validation.summary())
