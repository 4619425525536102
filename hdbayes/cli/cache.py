"""JAX's cache of compiled code. It is process-wide, so only the command line turns it on."""

import os
import sys
from pathlib import Path


def keep_compiled_code() -> None:
    """Cache in the user's cache folder, unless they have chosen a place or JAX is loaded."""
    if "jax" in sys.modules:
        return
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hdbayes/jax"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return  # With nowhere to write, compile every time.
    if os.access(folder, os.W_OK):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
