"""``hdbayes cv``."""

from pathlib import Path

from hdbayes.cli import output
from hdbayes.cli.console import Console
from hdbayes.cli.job import inputs_of, prepare, resources
from hdbayes.cli.options import Aiming, Computing, Deciding, Modelling, Reading, Writing
from hdbayes.cli.results import check_results, result_files


def run_cv(
    file: Path,
    folds: str,
    repeats: int,
    writing: Writing,
    reading: Reading,
    modelling: Modelling,
    aiming: Aiming,
    deciding: Deciding,
    computing: Computing,
    console: Console,
) -> None:
    """Validate, write whatever was asked for, and print the summary."""
    check_results(writing, inputs_of(file, reading, modelling, deciding), console)
    job = prepare(file, reading, modelling, aiming, deciding, computing, console)
    with resources(computing):
        validation = job.cross_validate(
            folds=int(folds) if folds.isdecimal() else folds.lower(),
            repeats=repeats,
            refit=bool(job.model.traits.selects or writing.report or writing.out),
        )
    output.write_files(result_files(validation, job.study, writing, console), console)
    console.result(validation.summary())
