"""``hdbayes run``: a TOML file names a command and its flags, or an experiment and its settings."""

import dataclasses
import inspect
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hdbayes.cli.console import Console
from hdbayes.core.errors import InputError, suggestion
from hdbayes.core.options import check_keys
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.text import read_lines

Dispatch = Callable[[list[str], Console], None]
Jobs = Mapping[str, Callable[..., None]]

_BUNDLED = "bundled:srbct"


def run_config(
    path: Path, flags: Sequence[str], console: Console, dispatch: Dispatch, jobs: Jobs
) -> None:
    """Run a config, with `flags` taking precedence over it."""
    console.inputs.append(path)
    try:
        config = tomllib.loads("\n".join(read_lines(Request(path))))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    config = _with_underscores(config)
    kind = "experiment" if "experiment" in config else "command"
    check_keys(config, ["experiment", "command", "seed", "out", "data_source", "settings"], path)
    if ("experiment" in config) == ("command" in config):
        raise InputError(f"{path} must name either an experiment or a command.")
    if not isinstance(config.get("settings", {}), dict):
        raise InputError(f"In {path}, settings must be a table: write [settings] above its keys.")
    settings = _with_underscores(config.get("settings", {}))
    settings |= {key: config[key] for key in ("seed", "out") if key in config}
    overrides = _parse_flags(flags)
    if config[kind] not in ("fit", "predict"):
        settings.setdefault("out", str(Path("results") / path.stem))
    _require_data(settings | {key: values[-1] for key, values in overrides.items()}, config)
    if kind == "command":
        dispatch(_job_tokens(str(config[kind]), settings, overrides, path, jobs), console)
    else:
        from hdbayes.cli.experiment import run_experiment

        run_experiment(str(config[kind]), settings, overrides, path, console)


def _with_underscores(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key.replace("-", "_"): value for key, value in table.items()}


def _parse_flags(flags: Sequence[str]) -> dict[str, list[str]]:
    """The values of each flag; "true" for one that stands alone."""
    parsed: dict[str, list[str]] = {}
    name = None
    for token in flags:
        if token.startswith("--"):
            name, equals, value = token[2:].partition("=")
            parsed.setdefault(name := name.replace("-", "_"), []).extend([value] * len(equals))
        elif name is None:
            raise InputError(f"Expected a flag such as --seed after the config, not {token!r}.")
        else:
            parsed[name].append(token)
    return {name: values or ["true"] for name, values in parsed.items()}


def _require_data(settings: Mapping[str, Any], config: Mapping[str, Any]) -> None:
    for key in ("data", "file"):
        if "data_source" in config and key in settings and not Path(str(settings[key])).exists():
            raise InputError(
                f"This config needs outside data, and {settings[key]} does not exist. "
                f"{' '.join(str(config['data_source']).split())} Give the path with --{key}."
            )


def _job_tokens(
    command: str,
    settings: Mapping[str, Any],
    overrides: Mapping[str, list[str]],
    path: Path,
    jobs: Jobs,
) -> list[str]:
    """The command line that a job's settings stand for."""
    if command not in jobs:
        raise InputError(f"{path} has the unknown command {command!r}.{suggestion(command, jobs)}")
    positional, optional = _flag_names(jobs[command])
    check_keys(settings, positional + optional, path)
    check_keys(overrides, positional + optional, "The command line")
    values = {key: _as_texts(value) for key, value in settings.items()} | dict(overrides)
    values["set"] = _as_texts(settings.get("set", [])) + overrides.get("set", [])
    if values.get("file") == [_BUNDLED]:
        from hdbayes.data.bundled import SRBCT_PATH

        values["file"] = [str(SRBCT_PATH)]
    if "k" in values:
        values["k"] = [",".join(values["k"])]
    for name in positional:
        if not values.get(name):
            raise InputError(f"{path} must give {name!r} under [settings].")
    arguments = [text for name in positional for text in values.pop(name)]
    flags = [
        f"--{name.replace('_', '-')}={text}" for name, texts in values.items() for text in texts
    ]
    return [command, *flags, "--", *arguments]


def _flag_names(command: Callable[..., None]) -> tuple[list[str], list[str]]:
    positional, optional = [], []
    for name, parameter in inspect.signature(command).parameters.items():
        if parameter.kind is parameter.POSITIONAL_ONLY:
            positional.append(name)
        elif dataclasses.is_dataclass(parameter.default):
            optional += [field.name for field in dataclasses.fields(parameter.default)]
        elif name not in ("console", "others"):
            optional.append(name)
    return positional, optional


def _as_texts(value: Any) -> list[str]:
    if isinstance(value, dict):
        return [f"{name}={item}" for name, item in value.items()]
    return [str(item) for item in (value if isinstance(value, list) else [value])]
