"""``hdbayes fit``."""

from pathlib import Path

from hdbayes.cli import output
from hdbayes.cli.console import Console
from hdbayes.cli.job import inputs_of, prepare, resources
from hdbayes.cli.options import Aiming, Computing, Deciding, Modelling, Reading, Writing
from hdbayes.cli.results import result_files
from hdbayes.core.summary import Summary
from hdbayes.evaluation.exports import verdict_and_scores
from hdbayes.saving import save


def run_fit(
    studies: list[Path],
    out: Path,
    report: Path | None,
    reading: Reading,
    modelling: Modelling,
    aiming: Aiming,
    deciding: Deciding,
    computing: Computing,
    console: Console,
) -> None:
    """Fit and save; by way of cross-validation, for a size, a cutoff or a report."""
    output.check_outputs([out, report], inputs_of(studies, reading, modelling, deciding), console)
    job = prepare(studies, reading, modelling, aiming, deciding, computing, console)
    with resources(computing):
        if job.needs_folds or report is not None:
            validation = job.cross_validate()
            model, judged = validation.model, verdict_and_scores(validation)
            files = result_files(validation, job.study, Writing(report=report), console)
        else:
            model, judged, files = job.fit(), Summary([], {}), []
    # How this run was computed is no part of the model.
    model.set_params(
        **{o: v for o, v in [("progress", False), ("n_jobs", None)] if hasattr(model, o)}
    )
    model = model.with_fit(model.fitted._replace(outcome_name=reading.label))
    summary = model.summary()
    save(model, out)
    output.write_files(files, console)
    notes = dict.fromkeys([*summary.notes, *judged.notes])
    console.result(Summary(list(notes), judged.tables | summary.tables))
    console.note(f"Saved the model to {out}.")
