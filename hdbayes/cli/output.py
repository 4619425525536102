"""The files that commands write."""

import csv
import io
import json
import math
import os
import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from hdbayes import __version__
from hdbayes.cli.console import Console
from hdbayes.core.errors import InputError
from hdbayes.core.files import same_file, write_atomically
from hdbayes.core.summary import as_plain
from hdbayes.data.tables.formats import files_of

_FORMULA_START = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")
_LIBRARIES = ("jax", "numpyro", "numpy", "scipy", "scikit-learn", "pandas")


def check_outputs(
    outputs: Iterable[Path | None], inputs: Iterable[Path | None], console: Console
) -> None:
    """Before any work, refuse a file that cannot be written, or that would replace an input."""
    console.inputs += [each for path in filter(None, inputs) for each in files_of(path)]
    paths = list(filter(None, outputs))
    refuse_clashes(paths, console)
    for path in paths:
        target = path.resolve()
        if target.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file to write.")
        if not (path.exists() or target.parent.is_dir()):
            raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
        if not os.access(path if path.exists() else target.parent, os.W_OK):
            raise InputError(f"Cannot write {path}: permission denied.")


def refuse_clashes(outputs: Iterable[Path], console: Console) -> None:
    """Refuse an output that is an input or another output, under any spelling or link."""
    written: list[Path] = []
    for path in outputs:
        if path.exists() and not path.is_file():  # A device or a pipe loses nothing.
            continue
        # A Zarr store is a folder, and all that is in it belongs to the input.
        places = [path, *(folder for folder in path.resolve().parents if _is_store(folder))]
        if any(same_file(place, used) for used in console.inputs for place in places):
            raise InputError(
                f"Writing {path} would replace a file that this command uses. Write elsewhere."
            )
        if any(same_file(path, other) for other in written):
            raise InputError(
                f"Two results would both be written to {path}. Give each its own name."
            )
        written.append(path)


def _is_store(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))


def check_folder(folder: Path) -> None:
    """Before any work, refuse a folder of results that cannot be made."""
    nearest = next(path for path in [folder.resolve(), *folder.resolve().parents] if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"Cannot write into {folder}: {nearest} is not a writable folder.")


def write_files(files: Sequence[tuple[Path, bytes]], console: Console) -> None:
    """Write finished contents. None takes its place until all are written."""
    refuse_clashes([path for path, _ in files], console)
    with ExitStack() as drafts:
        for path, content in files:
            path.parent.mkdir(parents=True, exist_ok=True)
            stream = drafts.enter_context(write_atomically(path))
            stream.write(content)
            stream.flush()


def csv_text(table: pd.DataFrame) -> str:
    """A table without its index. Text that a spreadsheet would run is marked as text."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_inert, table.columns))
    writer.writerows(map(_inert, row) for row in table.itertuples(index=False, name=None))
    return buffer.getvalue()


def _inert(value: object) -> object:
    if (
        isinstance(value, str)
        and _FORMULA_START.match(value)
        and not _PLAIN_NUMBER.fullmatch(value)
    ):
        return "'" + value
    return "" if isinstance(value, float) and math.isnan(value) else value


def json_bytes(document: Mapping[str, Any]) -> bytes:
    """Strict JSON, in which a number that is not finite is null."""
    return (json.dumps(as_plain(document), indent=1, allow_nan=False) + "\n").encode()


def provenance(command: str, seed: int) -> dict[str, Any]:
    """What it takes to repeat a run."""
    versions = {"hdbayes": __version__, "python": platform.python_version()}
    versions |= {library: version(library) for library in _LIBRARIES}
    return {"command": command, "seed": seed, "versions": versions}
