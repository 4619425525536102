"""Run one of the published experiments, and write its tables and figures."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, get_origin, get_type_hints

from pydantic import TypeAdapter, ValidationError

from hdbayes.cli import output
from hdbayes.cli.console import Console
from hdbayes.core.errors import InputError
from hdbayes.core.options import check_keys
from hdbayes.core.summary import Summary
from hdbayes.evaluation.report.figures import render
from hdbayes.experiments import find_experiment
from hdbayes.experiments.findings import Findings


def run_experiment(
    name: str,
    settings: Mapping[str, Any],
    overrides: Mapping[str, list[str]],
    path: Path,
    console: Console,
) -> None:
    """Check the settings against the experiment's signature, run it, and write what it gives."""
    experiment = find_experiment(name)
    arguments = _arguments(experiment, settings, overrides, path)
    folder = arguments.pop("out")
    console.inputs += [value for value in arguments.values() if isinstance(value, Path)]
    output.check_folder(folder)
    console.note(f"{name}: {(inspect.getdoc(experiment) or '').partition(chr(10))[0]}")
    findings = experiment(**arguments)
    run = {"experiment": name, "settings": arguments, "warnings": console.warnings}
    files = {
        "run.json": output.json_bytes(run | output.provenance(console.command, arguments["seed"]))
    }
    files |= {f"{stem}.csv": output.csv_text(t).encode() for stem, t in findings.tables.items()}
    files |= {f"{stem}.png": render(figure, "png") for stem, figure in findings.figures.items()}
    output.write_files([(folder / file, content) for file, content in files.items()], console)
    console.result(Summary([], findings.tables))
    console.note(f"Wrote {', '.join(files)} into {folder}.")


def _arguments(
    experiment: Callable[..., Findings],
    settings: Mapping[str, Any],
    overrides: Mapping[str, list[str]],
    path: Path,
) -> dict[str, Any]:
    parameters = inspect.signature(experiment).parameters
    types = {name: get_type_hints(experiment)[name] for name in parameters} | {"out": Path}
    check_keys(settings, types, path)
    check_keys(overrides, types, "The command line")
    values = {name: p.default for name, p in parameters.items() if p.default is not p.empty}
    values |= settings
    for name, texts in overrides.items():
        many = get_origin(types[name]) is tuple
        values[name] = ",".join(texts).split(",") if many else texts[-1]
    for name in types.keys() - values.keys():
        raise InputError(f"{path} must give {name!r} under [settings], or pass --{name}.")
    return {name: _convert(name, values[name], kind) for name, kind in types.items()}


def _convert(name: str, value: Any, kind: Any) -> Any:
    if get_origin(kind) is tuple and not isinstance(value, list | tuple):
        value = [value]
    if isinstance(value, bool) and kind in (int, float):  # pydantic would take true for 1.
        raise InputError(f"The setting {name} must be a number, not {value}.")
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Input ").partition(", unable")[0]
        raise InputError(f"The setting {name} {reason}, not {value!r}.") from None
