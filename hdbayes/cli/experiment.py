"""Run one of the published experiments, and write its tables and figures."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, get_origin, get_type_hints

from pydantic import ValidationError, create_model

from hdbayes.cli import output
from hdbayes.cli.console import Console
from hdbayes.core.errors import InputError
from hdbayes.core.options import check_keys
from hdbayes.core.summary import Summary
from hdbayes.evaluation.report.figures import render
from hdbayes.experiments import Findings, find_experiment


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
    hints = get_type_hints(experiment)
    fields: dict[str, Any] = {"out": (Path, ...)}
    for name, parameter in inspect.signature(experiment).parameters.items():
        fields[name] = (
            hints[name],
            ... if parameter.default is parameter.empty else parameter.default,
        )
    check_keys(settings, fields, path)
    check_keys(overrides, fields, "The command line")
    values = dict(settings) | {name: texts[-1] for name, texts in overrides.items()}
    for name, value in values.items():
        if get_origin(hints.get(name)) is tuple and not isinstance(value, list):
            values[name] = ",".join(overrides.get(name, [str(value)])).split(",")
        elif isinstance(value, bool) and hints.get(name) in (int, float):  # pydantic would take 1.
            raise InputError(f"The setting {name} must be a number, not {value}.")
    try:
        return dict(create_model("Settings", **fields)(**values))
    except ValidationError as error:
        fault = error.errors()[0]
    if (key := str(fault["loc"][0])) not in values:
        raise InputError(f"{path} must give {key!r} under [settings], or pass --{key}.")
    reason = fault["msg"].removeprefix("Input ").partition(", unable")[0]
    raise InputError(f"The setting {key} {reason}, not {values[key]!r}.")
