"""What the user sees: results on standard output, everything else on standard error.

It hears JAX's warnings, and so also looks after the cache of compiled code.
"""

import glob
import io
import os
import re
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from cyclopts import CycloptsError

from hdbayes.core.errors import HDBayesWarning, InputError

_FAILED, _MISUSED, _INTERRUPTED = 1, 2, 130
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^'/]+)'")


class Console:
    """One run's output. It remembers the warnings, so that a report can repeat them."""

    def __init__(self, tokens: Sequence[str]) -> None:
        self.command = shlex.join(["hdbayes", *tokens])
        self.warnings: list[str] = []
        self.inputs: list[Path] = []  # The files in use, which nothing may replace.
        self.status = self.seed = 0

    def result(self, text: str) -> None:
        """Print a result."""
        with _standard_output() as stream:
            _write(text, stream)

    def data(self, text: str) -> None:
        """Print a file's content, as UTF-8 and unchanged."""
        with _standard_output() as stream:
            stream.buffer.write(text.encode())
            stream.flush()

    def note(self, text: str) -> None:
        """Say what is being done, or assumed."""
        if sys.stderr is not None:
            _write(text, sys.stderr)

    def warn(self, text: str) -> None:
        """Show a warning, once."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.note(f"Warning: {text}")

    def fail(self, text: str, status: int = _FAILED) -> None:
        """Show the error that ends the run."""
        self.note(f"Error: {text}")
        self.status = status


@contextmanager
def _standard_output() -> Iterator[TextIO]:
    if sys.stdout is None or sys.stdout.closed:
        raise InputError("Standard output is closed. Redirect it to a file, or to /dev/null.")
    try:
        yield sys.stdout
    except OSError as error:
        # What is left in the buffer would fail again, and loudly, when Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise type(error)(error.errno, error.strerror, "standard output") from error


def _write(text: str, stream: TextIO) -> None:
    # Names come from users' files, and must not steer a terminal.
    safe = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")
    from tqdm import tqdm

    with tqdm.external_write_mode(file=stream, nolock=True):  # Step round a progress bar.
        print(safe, file=stream, flush=True)


@contextmanager
def reporting_faults(console: Console) -> Iterator[None]:
    """Turn warnings into plain lines, and a fault of the user's into one short message."""

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if not repair_cache(str(message)):
            console.warn(str(message))

    try:
        with warnings.catch_warnings(), _terminate_as_interrupt():
            warnings.simplefilter("always", HDBayesWarning)
            warnings.filterwarnings("always", "Error .* persistent compilation cache")
            warnings.showwarning = show
            yield
    except CycloptsError as error:
        error.verbose = False
        console.fail(f"{error} See --help.", _MISUSED)
    except InputError as error:
        console.fail(str(error))
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        console.status = _FAILED
    except OSError as error:
        console.fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except MemoryError:
        console.fail("There is not enough memory. Try a smaller --k or --order, or fewer --n-jobs.")
    except KeyboardInterrupt:
        console.fail("Interrupted. No file was left half written.", _INTERRUPTED)


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """Let a job scheduler's SIGTERM tidy up as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def keep_compiled_code() -> None:
    """Turn on JAX's process-wide cache, in the user's cache folder unless they have chosen one."""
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
