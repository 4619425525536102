"""``hdbayes cv``."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from hdbayes.cli import output
from hdbayes.cli.console import Console
from hdbayes.cli.job import Job, n_jobs, prepare, resources
from hdbayes.cli.options import Computing, Modelling, Reading
from hdbayes.core.summary import Summary
from hdbayes.data import Study
from hdbayes.evaluation.results import ClassifierValidation, RegressorValidation, Validation
from hdbayes.evaluation.validation import cross_validate


class Outputs(NamedTuple):
    """Where results go, besides standard output."""

    json: Path | None
    report: Path | None
    folder: Path | None


def run_cv(
    file: Path,
    folds: str,
    repeats: int,
    outputs: Outputs,
    reading: Reading,
    modelling: Modelling,
    computing: Computing,
    console: Console,
) -> None:
    """Validate, write whatever was asked for, and print the summary."""
    output.check_outputs(outputs[:2], [file, reading.labels, modelling.feature_groups])
    if outputs.folder is not None:
        output.check_folder(outputs.folder)
    job = prepare(file, reading, modelling, computing, console)
    with resources(computing):
        validation = validate(
            job,
            modelling,
            computing,
            folds=int(folds) if folds.isdecimal() else folds.lower(),
            repeats=repeats,
            refit=job.screened or any(outputs[1:]),
        )
    output.write_files(_files(validation, job.study, outputs, modelling.seed, console))
    console.result(_summary(validation, job.study))


def validate(job: Job, modelling: Modelling, computing: Computing, **options: Any) -> Validation:
    """Cross-validate a job, naming its samples as the study does."""
    validation = cross_validate(
        job.model,
        job.X,
        job.study.y,
        groups=job.study.groups,
        k=job.sizes,
        random_state=modelling.seed,
        n_jobs=n_jobs(computing),
        progress=not computing.quiet,
        **options,
    )
    validation.samples = job.study.samples
    return validation


def report_bytes(validation: Validation, study: Study, console: Console) -> bytes:
    """The HTML report, with this run's command and warnings."""
    from hdbayes.evaluation.report.page import report_html

    html = report_html(validation, study, console.command, console.warnings)
    return html.encode(errors="backslashreplace")


def _summary(validation: Validation, study: Study) -> Summary:
    summary = validation.summary()
    return Summary(summary.notes, {c: study._with_symbols(t) for c, t in summary.tables.items()})


def _files(
    validation: Validation, study: Study, outputs: Outputs, seed: int, console: Console
) -> dict[Path, bytes]:
    """Every file's content, so that a fault in one leaves none written."""
    folder = outputs.folder
    files: dict[Path, bytes] = {}
    if folder or outputs.json:
        document = _document(validation) | {"notes": study.notes, "warnings": console.warnings}
        content = output.json_bytes(document | output.provenance(console.command, seed))
        files |= dict.fromkeys(
            filter(None, [outputs.json, folder and folder / "run.json"]), content
        )
    if folder or outputs.report:
        paths = filter(None, [outputs.report, folder and folder / "report.html"])
        files |= dict.fromkeys(paths, report_bytes(validation, study, console))
    if folder:
        from hdbayes.evaluation.report.figures import render, validation_figures

        for name, table in _tables(validation, study).items():
            files[folder / f"{name}.csv"] = output.csv_text(table).encode()
        for name, (figure, _) in validation_figures(validation, study).items():
            files[folder / f"{name}.png"] = render(figure, "png")
    return files


def _tables(validation: Validation, study: Study) -> dict[str, pd.DataFrame]:
    tables = {"scores": validation.comparison.reset_index(names="predictor")}
    for caption, table in validation.model.summary().tables.items():
        tables[output.file_stem(caption)] = table
    if isinstance(validation, RegressorValidation):
        return tables | {"predictions": validation.predictions.reset_index()}
    assert isinstance(validation, ClassifierValidation)
    held_out = pd.DataFrame(validation.probabilities, columns=validation.classes)
    held_out.insert(0, "class", study.y, allow_duplicates=True)
    held_out.insert(0, "sample", study.samples, allow_duplicates=True)
    extra = {
        "predictions": held_out,
        "calibration": validation.calibration,
        "by-k": validation.by_k,
        "panel": validation.panel,
    }
    return tables | {name: study._with_symbols(t) for name, t in extra.items() if t is not None}


def _document(validation: Validation) -> dict[str, Any]:
    document = {
        "samples": validation.samples,
        **validation.scores,
        "has_signal": validation.has_signal,
        "scheme": validation.scheme,
        "comparison": validation.comparison.to_dict("index"),
    }
    if isinstance(validation, RegressorValidation):
        table = validation.predictions
        return document | {
            "observed": table["observed"].to_numpy(),
            "predictions": table["prediction"].to_numpy(),
            "intervals": table[["lower", "upper"]].to_numpy(),
        }
    assert isinstance(validation, ClassifierValidation)
    return document | {
        "classes": validation.classes,
        "labels": validation.classes[validation._y],
        "probabilities": validation.probabilities,
        "calibration": validation.calibration,
        "panel": validation.panel,
        "by_k": validation.by_k,
        "suggested_k": validation.suggested_k,
    }
