"""Optional dependencies, imported on first use."""

from importlib import import_module
from types import ModuleType

from hdbayes.core.errors import InputError


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module}. Install hdbayes with its '{extra}' extra: "
            f'pip install ".[{extra}]" in the checkout.'
        ) from error
