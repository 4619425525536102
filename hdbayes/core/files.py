"""Writing that never leaves half a file where a whole one stood."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


@contextmanager
def write_atomically(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is complete and on disk."""
    target = Path(path)
    in_place = target.exists() and not (target.is_file() or target.is_dir())  # A pipe or a device.
    target = target if in_place else target.resolve()  # Write through a link, not over it.
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with target.open("wb") if in_place else draft.open("xb") as stream:
            yield stream
            if in_place:
                return
            stream.flush()
            os.fsync(stream.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename not in (None, str(draft), str(target)):  # It is about another file.
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def same_file(first: Path, second: Path) -> bool:
    """Whether two paths lead to one file, through any link or spelling, even before it exists."""
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with write_atomically(path) as stream:
        stream.write(text.encode())
