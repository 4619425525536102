"""Describe the public surface. ``python -m tests.released.surface`` pins it for a release."""

import inspect
import json
import tempfile
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from importlib import import_module
from io import StringIO
from pathlib import Path

import hdbayes
from hdbayes.cli import main
from hdbayes.cli.app import app
from hdbayes.models.families import FAMILIES
from tests.estimators import ESTIMATORS, example, fitted

HERE = Path(__file__).parent
PACKAGES = ["", ".compression", ".data", ".evaluation", ".evaluation.plots", ".kernels"]
PACKAGES += [".selection", *(f".models.{p.parent.name}" for p in
             sorted(Path(hdbayes.__file__).parent.glob("models/*/estimator.py")))]  # fmt: skip
JOBS = {
    "GaussianClassifier": ["--k", "2,5"],
    "BWiseRegressor": ["--model", "bwise", "--set", "max_pairs=0"],
}


def signature(function):
    """Each parameter as its name, its kind and its default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else _stable_repr(p.default)]
        for p in parameters
    ]


def _stable_repr(value):
    return repr(value).partition(" at 0x")[0]


def names():
    """Every exported name, and every member that we give to an exported class."""
    found = {}
    for suffix in PACKAGES:
        package = import_module(f"hdbayes{suffix}")
        for name in package.__all__:
            value, path = getattr(package, name), f"hdbayes{suffix}.{name}"
            built_by_us = name.endswith("Validation") or name == "Compression"
            found[path] = None if built_by_us else signature(value)
            if inspect.isclass(value):
                found |= {f"{path}.{member}": each for member, each in _members(value)}
    return found


def _members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("hdbayes")]
    for name in sorted({name for base in ours for name in vars(base)}):
        if not name.startswith("_") and hasattr(cls, name):
            member = getattr(cls, name)
            generated = name.startswith("set_") and name.endswith("_request")
            yield name, signature(member) if inspect.isroutine(member) and not generated else None


def attributes(value):
    return sorted(name for name in dir(value) if not name.startswith("_") and hasattr(value, name))


def learned():
    """The learned attributes of each estimator, and the attributes of each kind of result."""
    found = {
        name: [each for each in attributes(fitted(name)) if each.endswith("_")]
        for name in ESTIMATORS
    }
    for name in JOBS:
        result = hdbayes.cross_validate(fitted(name), *example(name), folds=2)
        found[type(result).__name__] = attributes(result)
    return found


def flags():
    """Each command's flags, with their choices."""
    found = {}
    for command in [name for name in app if not name.startswith("-")]:
        for argument in app[command].assemble_argument_collection():
            if argument.parse and not argument.children:
                for name in argument.names:
                    found[f"{command} {name}"] = sorted(
                        FAMILIES if name == "--model" else argument.get_choices() or []
                    )
    return found


def outputs():
    """The files that the commands write, with each one's JSON keys or its columns."""
    found = {}
    for name, options in JOBS.items():
        X, y = example(name)
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            X.assign(label=y).to_csv("study.csv", index=False)
            study = ["study.csv", "--label", "label", *options]
            with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
                assert main(["cv", *study, "--folds", "2", "--out", "out"]) == 0
                assert main(["fit", *study, "--out", "model"]) == 0
                assert main(["predict", "model", "study.csv", "--out", "out/new.csv"]) == 0
            found |= {f"{name} {path.name}": _keys(path) for path in sorted(Path("out").iterdir())}
    return found


def _keys(path):
    if path.suffix == ".json":
        return sorted(set(_json_keys(json.loads(path.read_text()))))
    return path.read_text().partition("\n")[0].split(",") if path.suffix == ".csv" else []


def _json_keys(node, prefix=""):
    if isinstance(node, dict):
        for key, value in node.items():
            yield prefix + key
            yield from _json_keys(value, f"{prefix}{key}.")
    elif isinstance(node, list):
        for item in node:
            yield from _json_keys(item, prefix)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    surface = {part.__name__: part() for part in (names, learned, flags, outputs)}
    parts = [
        f'"{part}": {{\n' + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items())
        for part, rows in surface.items()
    ]
    with (HERE / f"{hdbayes.__version__}.json").open("x") as file:  # A pin is never rewritten.
        file.write("{\n" + "\n},\n".join(parts) + "\n}\n}\n")
