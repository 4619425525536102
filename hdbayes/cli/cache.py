"""JAX's cache of compiled code. It is process-wide, so only the command line turns it on."""

import glob
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^'/]+)'")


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


def repair_cache(warning: str) -> bool:
    """Delete an entry that JAX warns it cannot read. Say whether the warning is of the cache.

    JAX never writes over an entry, so a damaged one would be compiled again on every run. It warns
    before it compiles, and so stores a sound one at once. The warning names only the function, and
    that function's entries for other shapes go too.
    """
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if folder and (unreadable := _UNREADABLE.match(warning)):
        for entry in Path(folder).glob(f"{glob.escape(unreadable[1])}-*-cache"):
            with suppress(OSError):
                entry.unlink()
    return bool(re.match("Error .* persistent compilation cache", warning))
