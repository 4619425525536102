"""Where the results of ``cv`` and ``validate`` go."""

import os
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from hdbayes.cli import output
from hdbayes.cli.console import Console
from hdbayes.cli.options import Writing
from hdbayes.core.files import same_file
from hdbayes.data import Study
from hdbayes.evaluation.exports import as_document, as_tables
from hdbayes.evaluation.results import Validation


def check_results(
    writing: Writing, inputs: Iterable[Path | None], console: Console, model: Path | None = None
) -> None:
    """Before any work, refuse what could not be written, or would replace something."""
    output.check_outputs([writing.json, writing.report, model], inputs, console)
    if (folder := writing.out) is not None:
        output.check_folder(folder)
        named = [*_documents(writing), *_reports(writing), *filter(None, [model])]
        output.refuse_clashes([*named, folder / "scores.csv", folder / "predictions.csv"], console)


def result_files(
    validation: Validation, study: Study, writing: Writing, console: Console
) -> list[tuple[Path, bytes]]:
    """Every file's content, so that a fault in one leaves none written."""
    files: list[tuple[Path, bytes]] = []
    if paths := _documents(writing):
        document = as_document(validation) | {"notes": study.notes, "warnings": console.warnings}
        content = output.json_bytes(document | output.provenance(console.command, console.seed))
        files += [(path, content) for path in paths]
    if folder := writing.out:
        for name, table in as_tables(validation).items():
            files.append((folder / f"{name}.csv", output.csv_text(table).encode()))
    if not (paths := _reports(writing)):
        return files
    output.refuse_clashes([*paths, *(path for path, _ in files)], console)  # Drawing is slow.
    from hdbayes.evaluation.report.page import ReportPage

    named = filter(None, [*console.inputs, writing.json, writing.report, folder])
    hide = partial(_without_folders, list(named))
    report = ReportPage(validation, replace(study, notes=tuple(map(hide, study.notes))))
    page = report.html(hide(console.command), list(map(hide, console.warnings)))
    content = page.encode(errors="backslashreplace")
    files += [(path, content) for path in paths]
    if folder:
        files += [(folder / name, content) for name, content in report.figure_files().items()]
    return files


def _without_folders(paths: list[Path], text: str) -> str:
    """A report is passed on, and should not tell where its files were kept."""
    for path in sorted(paths, key=lambda each: -len(str(each))):
        if path.is_absolute():
            text = text.replace(f"{path.parent}{os.sep}", "") if path.parent.name else text
    return text


def _documents(writing: Writing) -> list[Path]:
    return _with_copy(writing.json, writing.out, "run.json")


def _reports(writing: Writing) -> list[Path]:
    return _with_copy(writing.report, writing.out, "report.html")


def _with_copy(path: Path | None, folder: Path | None, name: str) -> list[Path]:
    paths = list(filter(None, [path, folder and folder / name]))
    return paths[:1] if len(paths) == 2 and same_file(*paths) else paths
