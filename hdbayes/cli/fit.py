"""``hdbayes fit``."""

from pathlib import Path

from hdbayes.cli import output
from hdbayes.cli.console import Console
from hdbayes.cli.cv import report_bytes, validate
from hdbayes.cli.job import prepare, resources
from hdbayes.cli.options import Computing, Modelling, Reading
from hdbayes.core.summary import Summary
from hdbayes.evaluation.exports import verdict_and_scores
from hdbayes.models.refitting import fit_with_groups
from hdbayes.models.transformed import innermost
from hdbayes.saving import save


def run_fit(
    file: Path,
    out: Path,
    report: Path | None,
    reading: Reading,
    modelling: Modelling,
    computing: Computing,
    console: Console,
) -> None:
    """Fit, by way of cross-validation if a size is to be chosen or a report written, and save."""
    output.check_outputs([out, report], [file, reading.labels, modelling.feature_groups], console)
    job = prepare(file, reading, modelling, computing, console)
    study, files = job.study, {}
    with resources(computing):
        if job.sizes is None and report is None:
            model, judged = (
                fit_with_groups(job.model, job.X, study.y, study.groups),
                Summary([], {}),
            )
        else:
            validation = validate(job, modelling, computing)
            model, judged = validation.model, verdict_and_scores(validation)
            files = {report: report_bytes(validation, study, console)} if report else {}
    # How this run was computed is no part of the model.
    fitted = innermost(model)
    fitted.set_params(
        **{o: v for o, v in [("progress", False), ("n_jobs", None)] if hasattr(fitted, o)}
    )
    summary = model.summary()
    save(model, out)
    output.write_files(files, console)
    tables = {caption: study._with_symbols(table) for caption, table in summary.tables.items()}
    console.result(Summary([*summary.notes, *judged.notes], judged.tables | tables))
    console.note(f"Saved the model to {out}.")
