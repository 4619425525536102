"""Package attributes that import their module on first use."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.resources import files
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from hdbayes.core.errors import InputError


def lazy_names(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return a package's ``__getattr__`` and ``__dir__``, from the imports that it defers.

    Those are the ones under ``if TYPE_CHECKING:`` in its source, so that they are listed once.
    """
    source = files(package).joinpath("__init__.py").read_text(encoding="utf-8")
    (deferred,) = (node.body for node in ast.parse(source).body if isinstance(node, ast.If))
    home = {
        alias.name: str(node.module)
        for node in deferred
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }

    def get(name: str) -> Any:
        if name in home:
            return getattr(import_module(home[name]), name)
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get, lambda: sorted({*home, *vars(sys.modules[package])})


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module}. Install hdbayes with its '{extra}' extra: "
            f'pip install ".[{extra}]" in the checkout.'
        ) from error
