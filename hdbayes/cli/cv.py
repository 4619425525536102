"""``hdbayes cv``."""

from pathlib import Path
from typing import Any, NamedTuple

from hdbayes.cli import output
from hdbayes.cli.console import Console
from hdbayes.cli.job import Job, n_jobs, prepare, resources
from hdbayes.cli.options import Computing, Modelling, Reading
from hdbayes.core.files import same_file
from hdbayes.core.summary import Summary
from hdbayes.data import Study
from hdbayes.evaluation.exports import as_document, as_tables
from hdbayes.evaluation.results import Validation
from hdbayes.evaluation.validation import cross_validate
from hdbayes.models.protocol import traits_of


class Outputs(NamedTuple):
    """Where results go, besides standard output."""

    json: Path | None
    report: Path | None
    folder: Path | None

    @property
    def documents(self) -> list[Path]:
        return self._with_copy(self.json, "run.json")

    @property
    def reports(self) -> list[Path]:
        return self._with_copy(self.report, "report.html")

    def _with_copy(self, path: Path | None, name: str) -> list[Path]:
        paths = list(filter(None, [path, self.folder and self.folder / name]))
        return paths[:1] if len(paths) == 2 and same_file(*paths) else paths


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
    output.check_outputs(outputs[:2], [file, reading.labels, modelling.feature_groups], console)
    if (folder := outputs.folder) is not None:
        output.check_folder(folder)
        named = [*outputs.documents, *outputs.reports]
        output.refuse_clashes([*named, folder / "scores.csv", folder / "predictions.csv"], console)
    job = prepare(file, reading, modelling, computing, console)
    with resources(computing):
        validation = validate(
            job,
            modelling,
            computing,
            folds=int(folds) if folds.isdecimal() else folds.lower(),
            repeats=repeats,
            refit=traits_of(job.model).selects or any(outputs[1:]),
        )
    output.write_files(_files(validation, job.study, outputs, modelling.seed, console), console)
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
    files: list[tuple[Path, bytes]] = []
    if outputs.documents:
        document = as_document(validation) | {"notes": study.notes, "warnings": console.warnings}
        content = output.json_bytes(document | output.provenance(console.command, seed))
        files += [(path, content) for path in outputs.documents]
    if outputs.reports:
        content = report_bytes(validation, study, console)
        files += [(path, content) for path in outputs.reports]
    if folder := outputs.folder:
        from hdbayes.evaluation.plots.validation import score_figures
        from hdbayes.evaluation.report.figures import model_figures, render

        for name, table in as_tables(validation, study).items():
            files.append((folder / f"{name}.csv", output.csv_text(table).encode()))
        figures = score_figures(validation) | model_figures(validation, study)
        files += [(folder / f"{n}.png", render(each.figure, "png")) for n, each in figures.items()]
    output.refuse_clashes([path for path, _ in files], console)
    return dict(files)
