"""Imports point only down the layers, and importing changes nothing."""

import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import hdbayes
from hdbayes.models.families import family_by_estimator

ROOT = Path(hdbayes.__file__).parent
STAGES = ["tables", "studies", "inputs", "design"]
LAYERS = [
    "core",
    "outcomes",
    "kernels",
    "compression",
    "selection",
    "data",
    "models",
    "migrations",
    "saving",
    "handover",
    "evaluation",
    "experiments",
    "cli",
]
FAMILIES = {family.module.rpartition(".")[2] for family in family_by_estimator().values()}
MODULES = [
    path for path in sorted(ROOT.rglob("*.py")) if path.parent != ROOT or path.stem in LAYERS
]


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports(path):
    for node in nodes(path):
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
                borrowed = inner == ["panel", "ordered"] and target[2] == "gaussian"
                assert target[2] == inner[0] or borrowed, f"{path} imports {target}"
            if layer == target[1] == "data" and {inner[0], target[2]} <= set(STAGES):
                assert STAGES.index(target[2]) <= STAGES.index(inner[0]), f"{path} imports {target}"


def test_there_is_no_import_circle():
    """Late imports and those for type checkers count too."""

    def module_of(target):
        as_module = ROOT.parent.joinpath(*target)
        options = [as_module.with_suffix(".py"), as_module / "__init__.py"]
        return next((path for path in options if path.exists()), None) or module_of(target[:-1])

    graph = {
        path: {module_of(target) for target in imports(path) if target[0] == "hdbayes"}
        - {ROOT / "__init__.py"}
        for path in MODULES
    }
    TopologicalSorter(graph).prepare()


def test_other_layers_use_no_private_member_of_a_model():
    inside = [path for path in MODULES if ROOT / "models" in path.parents]
    private = {
        getattr(node, "name", None) or getattr(node, "attr", None) or node.id
        for path in inside
        for cls in nodes(path)
        if isinstance(cls, ast.ClassDef)
        for node in ast.walk(cls)
        if isinstance(node, ast.FunctionDef | ast.Attribute | ast.Name)
    }
    private = {name for name in private if re.fullmatch("_[a-z].*", name)}
    private -= {"_replace", "_fields", "_asdict", "_make"}
    above = LAYERS[LAYERS.index("models") + 1 :]
    for path in (p for p in MODULES if p.relative_to(ROOT).with_suffix("").parts[0] in above):
        for node in nodes(path):
            if isinstance(node, ast.Attribute) and node.attr in private:
                # Results have private members of their own, some under the same names.
                owner = ast.unparse(node.value)
                assert re.fullmatch(r"self|cls|validation|KINDS\[.*", owner), f"{path}: {node.attr}"


def test_evaluation_and_the_command_line_know_no_family():
    """Not by import, class name or module name. Nor do they look a table up by its title."""
    exempt = {ROOT / "cli/demo.py", ROOT / "evaluation/plots/families.py"}
    for path in set(MODULES) - exempt:
        if path.relative_to(ROOT).parts[0] not in ("handover", "evaluation", "cli"):
            continue
        assert not [t for t in imports(path) if t[1:2] == ["models"] and t[2] in FAMILIES], path
        for node in nodes(path):
            text = ast.unparse(node) if isinstance(node, ast.Compare | ast.Subscript) else ""
            assert not re.search(r"__name__|__module__|\.tables\[['\"]", text), f"{path}: {text}"
            assert getattr(node, "value", None) not in list(family_by_estimator()), path


def test_each_class_name_means_one_thing():
    classes = (node for path in MODULES for node in nodes(path) if isinstance(node, ast.ClassDef))
    names = Counter(node.name for node in classes if not node.name.startswith("_"))
    assert [name for name, count in names.items() if count > 1] == []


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
