"""The files that commands write."""

import csv
import io
import json
import math
import os
import platform
import re
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hdbayes import __version__
from hdbayes.core.errors import InputError
from hdbayes.core.files import write_atomically

_FORMULA_START = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")
_LIBRARIES = ("jax", "numpyro", "numpy", "scipy", "scikit-learn", "pandas")


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Before any work, refuse a file that cannot be written, or that would replace an input."""
    taken = {path.resolve() for path in inputs if path is not None}
    for path in filter(None, outputs):
        target = path.resolve()
        if target in taken:
            raise InputError(f"Writing {path} would replace a file that this command uses.")
        if target.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file to write.")
        if not (path.exists() or target.parent.is_dir()):
            raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
        if not os.access(path if path.exists() else target.parent, os.W_OK):
            raise InputError(f"Cannot write {path}: permission denied.")
        taken.add(target)


def check_folder(folder: Path) -> None:
    """Before any work, refuse a folder of results that cannot be made."""
    nearest = next(path for path in [folder.resolve(), *folder.resolve().parents] if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"Cannot write into {folder}: {nearest} is not a writable folder.")


def write_files(files: Mapping[Path, bytes]) -> None:
    """Write finished contents, each atomically."""
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with write_atomically(path) as stream:
            stream.write(content)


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
    return (json.dumps(_plain(document), indent=1, allow_nan=False) + "\n").encode()


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def provenance(command: str, seed: int) -> dict[str, Any]:
    """What it takes to repeat a run."""
    versions = {"hdbayes": __version__, "python": platform.python_version()}
    versions |= {library: version(library) for library in _LIBRARIES}
    return {"command": command, "seed": seed, "versions": versions}


def file_stem(caption: str) -> str:
    """A caption as a file name.

    >>> file_stem("Scores by panel size")
    'scores-by-panel-size'
    """
    return re.sub(r"[^a-z0-9]+", "-", caption.lower()).strip("-")[:60]
