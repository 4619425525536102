"""Imports point only down the layers, and importing changes nothing."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import hdbayes

ROOT = Path(hdbayes.__file__).parent
LAYERS = [
    "core",
    "kernels",
    "compression",
    "selection",
    "data",
    "models",
    "saving",
    "evaluation",
    "experiments",
    "cli",
]
FAMILIES = {path.name for path in (ROOT / "models").iterdir() if (path / "__init__.py").exists()}
MODULES = [
    path for path in sorted(ROOT.rglob("*.py")) if path.parent != ROOT or path.stem in LAYERS
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_down_and_families_stay_apart():
    for path in MODULES:
        layer, *inner = path.relative_to(ROOT).with_suffix("").parts
        for target in imports(path):
            if target[0] != "hdbayes" or target[1:] == ["__version__"]:
                continue
            if len(target) == 1 or target[1] not in LAYERS:  # The lazy top level reaches all.
                assert layer == "cli", f"{path} imports {target}"
                continue
            assert LAYERS.index(target[1]) <= LAYERS.index(layer), f"{path} imports {target}"
            if layer == target[1] == "models" and target[2] in FAMILIES:
                assert target[2] == inner[0], f"{path} imports {target}"


SCREENING_NEEDS_NO_JAX = """
import sys, hdbayes
hdbayes.selection.screen(hdbayes.load_srbct().X, [0, 1] * 41 + [0], k=5)
assert not {"jax", "arviz", "matplotlib", "dask"} & set(sys.modules)
"""
IMPORTS_CHANGE_NOTHING = """
import importlib, pkgutil, jax, hdbayes
before = dict(jax.config.values)
for module in pkgutil.walk_packages(hdbayes.__path__, "hdbayes."):
    importlib.import_module(module.name)
assert not jax.live_arrays()
assert all(jax.config.values[name] == value for name, value in before.items())
"""


@pytest.mark.parametrize(
    "code", [SCREENING_NEEDS_NO_JAX, IMPORTS_CHANGE_NOTHING], ids=["screening", "imports"]
)
def test_in_a_fresh_process(code):
    subprocess.run([sys.executable, "-c", code], check=True)
