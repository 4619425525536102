"""The document as JSON, inside an R script, or inside a page."""

import base64
import hashlib
import json
from importlib.resources import files
from string import Template
from textwrap import fill
from typing import Any

from hdbayes.core.errors import InputError
from hdbayes.handover.document import describe_model


def export_text(model: Any, suffix: str, title: str | None = None, about: str | None = None) -> str:
    """A model in the format that a file's suffix names."""
    writers = {".json": _as_json, ".r": _as_script, ".html": _as_page, ".htm": _as_page}
    if suffix.lower() not in writers:
        raise InputError("The name of an export must end in .html, .R or .json.")
    return writers[suffix.lower()](describe_model(model, title, about))


def _as_json(document: dict[str, Any]) -> str:
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def _as_script(document: dict[str, Any]) -> str:
    return _source("predict.R").replace("MODEL_GOES_HERE", _in_r(document))


def _as_page(document: dict[str, Any]) -> str:
    script = "".join(map(_source, ["predict.js", "table.js", "page.js"]))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # With no "<" in it, no name can end the element that holds the document.
    inert = json.dumps(document, allow_nan=False).replace("<", r"\u003c")
    return Template(_source("page.html")).substitute(document=inert, script=script, digest=digest)


def _source(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _in_r(value: Any, indent: str = "") -> str:
    """A plain value as R's source. A list of lists of numbers becomes a matrix."""
    inner = indent + "  "

    def lines(call: str, items: list[str]) -> str:
        return f"{call}(\n{inner}" + f",\n{inner}".join(items) + f"\n{indent})"

    if isinstance(value, dict):
        return lines("list", [f"{_in_r(k)} = {_in_r(item, inner)}" for k, item in value.items()])
    if isinstance(value, str):
        return '"' + "".join(map(_r_character, value)) + '"'
    if isinstance(value, bool):
        return str(value).upper()
    if not isinstance(value, list):
        return "NULL" if value is None else repr(value)
    if not value:
        return "NULL"
    items = ["NA" if item is None else _in_r(item, inner) for item in value]
    if isinstance(value[0], dict | list | str):
        return lines({dict: "list", list: "rbind", str: "c"}[type(value[0])], items)
    return fill(f"c({', '.join(items)})", 90, subsequent_indent=inner, break_on_hyphens=False)


def _r_character(character: str) -> str:
    if character in '\\"':
        return "\\" + character
    return character if " " <= character <= "~" else f"\\U{{{ord(character) or 0xFFFD:x}}}"
