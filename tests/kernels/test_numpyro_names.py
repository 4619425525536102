import ast
from importlib import import_module
from types import ModuleType

from tests.test_layers import MODULES, nodes


def test_only_names_that_numpyro_exports_are_imported():
    for node in (node for path in MODULES for node in nodes(path)):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "numpyro":
            module = import_module(node.module)
            for name in (alias.name for alias in node.names):
                assert "._" not in f"{node.module}.{name}"
                if not isinstance(getattr(module, name), ModuleType):
                    assert name in getattr(module, "__all__", [name]), f"{node.module}.{name}"
