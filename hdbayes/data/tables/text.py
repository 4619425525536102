"""Bytes to lines: xopen unpacks them, and chardet names their encoding."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import chardet
from xopen import xopen

from hdbayes.core.errors import InputError
from hdbayes.data.tables import limits
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.rows import JOIN

_CHUNK_BYTES = 2**20
_CONTROL = re.compile("[\x01-\x08\x0e-\x1a]")
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def read_chunks(path: Path) -> Iterator[bytes]:
    """Whole lines, a few at a time. xopen is not told the name, which may belie the content."""
    size, n_read, longest = path.stat().st_size, 0, limits.MAX_LINE_CHARACTERS
    with path.open("rb") as named, open(named.fileno(), "rb", closefd=False) as nameless:
        stream = xopen(nameless, "rb", threads=0)
        while True:
            try:
                chunk = stream.read(_CHUNK_BYTES) + stream.readline(longest)
            except Exception as error:  # Each decompressor has errors of its own.
                raise InputError(f"{path} is truncated or damaged. Download it again.") from error
            if not chunk:
                return
            n_read += len(chunk)
            limits.check_unpacked_size(path, max(n_read, size), size or n_read)
            if len(chunk) - max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) > longest:
                raise limits.over_limit(path, f"a line is longer than {longest:,} characters")
            yield chunk


def read_lines(request: Request, chunks: Iterator[bytes] | None = None) -> Iterator[str]:
    """A file's lines, without their ends: LF, CRLF or CR."""
    rest = ""
    for index, piece in enumerate(_decoded(chunks or read_chunks(request.path), request)):
        if index == 0 and len(_CONTROL.findall(piece[:1000])) > 10:
            raise InputError(f"{request.path} holds binary data, in no format that hdbayes reads.")
        # Fixed-width exports pad text with NUL, and DOS ends it with Ctrl-Z.
        text = rest + piece.lstrip("\ufeff").replace("\0", "").replace(JOIN, "").replace("\x1a", "")
        if "\r" in text:
            text = re.sub(r"\r{1,2}\n|\r(?!\Z)", "\n", text)  # The last may be half of a CRLF.
        *lines, rest = text.split("\n")
        yield from lines
    if rest:
        request.ends_in_mid_line = not rest.endswith("\r")
        yield rest.removesuffix("\r")


def _decoded(chunks: Iterator[bytes], request: Request) -> Iterator[str]:
    """The first chunk that is not plain ASCII tells the encoding."""
    encoding, path = request.encoding, request.path
    try:
        for chunk in chunks:
            if encoding is None and chunk.isascii() and 0 not in chunk[:2]:
                yield chunk.decode()
                continue
            guess = chardet.detect(chunk, max_bytes=len(chunk), include_encodings=_ENCODINGS)
            encoding = encoding or guess["encoding"] or "utf-8"
            if encoding == "Windows-1252" != request.encoding:
                request.notes.append(f"Read {path.name} as {encoding} text (--encoding).")
            b" ".decode(encoding, "ignore")  # Refuses codecs that are not for text.
            yield from codecs.iterdecode(chain([chunk], chunks), encoding)
    except (LookupError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read as {encoding} text ({error}). If it is a text file, name its "
            "encoding with --encoding."
        ) from None
