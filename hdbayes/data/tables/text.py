"""Bytes to lines: compression, encodings and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import IO, Any

from hdbayes.core.errors import InputError
from hdbayes.core.files import PathLike
from hdbayes.data.tables import limits
from hdbayes.data.tables.rows import JOIN

_CHUNK_BYTES = 2**20
_CONTROL = re.compile("[\x01-\x08\x0e-\x1a]")
_DECOMPRESSORS: dict[tuple[bytes, ...], Any] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\x00",): lzma.open,
}
_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class TextFile:
    """A text file, which may be compressed, read once and a piece at a time.

    Without `encoding`, a byte-order mark decides, then strict UTF-8, then Windows-1252.
    """

    def __init__(self, path: PathLike, encoding: str | None = None) -> None:
        self.path = Path(path)
        chunks = _read_bytes(self.path)
        self.start = next(chunks, b"")
        self._chunks = chain([self.start], chunks)
        self._encodings = [encoding] if encoding else _likely_encodings(self.start)

    @property
    def encoding(self) -> str:
        """The encoding that has been needed so far."""
        return self._encodings[0]

    def pieces(self) -> Iterator[str]:
        """The text, in pieces of any length."""
        decoder, at_start = self._decoder(), True
        for chunk in chain(self._chunks, [b""]):
            pending = decoder.getstate()[0]
            while True:
                try:
                    text = decoder.decode(chunk, final=not chunk)
                    break
                except UnicodeError as error:
                    self._next_encoding(error)
                    decoder, chunk, pending = self._decoder(), pending + chunk, b""
            if at_start and (len(_CONTROL.findall(text[:1000])) > 10 or "\0" in text[:2]):
                raise InputError(f"{self.path} holds binary data, in no format that hdbayes reads.")
            text = text.lstrip("\ufeff") if at_start else text
            at_start = False
            # Fixed-width exports pad text with NUL, and DOS ends it with Ctrl-Z.
            yield text.replace("\0", "").replace(JOIN, "").replace("\x1a", "")

    def lines(self) -> Iterator[str]:
        """The lines, without their ends: LF, CRLF or CR."""
        rest = ""
        for piece in self.pieces():
            text = rest + piece
            end = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
            yield from split_lines(text[:end])
            rest = text[end:]
        yield from split_lines(rest)

    def _decoder(self) -> codecs.IncrementalDecoder:
        try:
            b" ".decode(self.encoding, "ignore")  # Refuses codecs that are not for text.
            return codecs.getincrementaldecoder(self.encoding)()
        except LookupError:
            raise InputError(f"{self.encoding!r} is not a known text encoding.") from None

    def _next_encoding(self, error: UnicodeError) -> None:
        if len(self._encodings) == 1:
            raise InputError(
                f"{self.path} is not {self.encoding} text ({getattr(error, 'reason', error)}). If "
                "it is a text file, name its encoding with --encoding."
            ) from None
        del self._encodings[0]


def read_lines(path: PathLike, encoding: str | None = None) -> tuple[Iterator[str], str]:
    """Return a small text file's lines, and the encoding that was used."""
    text, encoding = read_text(path, encoding)
    return iter(split_lines(text)), encoding


def read_text(path: PathLike, encoding: str | None = None) -> tuple[str, str]:
    """Return a whole text file, and the encoding that was used."""
    file = TextFile(path, encoding)
    return "".join(file.pieces()), file.encoding


def split_lines(text: str) -> list[str]:
    """Split at LF, CRLF and CR alone; `str.splitlines` would also split inside names."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.removesuffix("\n").split("\n") if text else []


def _likely_encodings(content: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return [encoding]
    head = content[:400]
    for zeros, encoding in [(head[1::2], "utf-16-le"), (head[::2], "utf-16-be")]:
        if zeros.count(0) > 0.8 * len(zeros) and head.count(0) < 0.6 * len(head):
            return [encoding]
    return ["utf-8", "cp1252"]


def _read_bytes(path: Path) -> Iterator[bytes]:
    with path.open("rb") as raw:
        size = path.stat().st_size
        limits.check_unpacked_size(path, size, size)
        stream = _decompressed(raw)
        n_read = last_line_end = 0
        try:
            while chunk := stream.read(_CHUNK_BYTES):
                line_end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
                last_line_end = n_read + line_end if line_end >= 0 else last_line_end
                n_read += len(chunk)
                limits.check_unpacked_size(path, n_read, size or n_read)
                if n_read - last_line_end > limits.MAX_LINE_CHARACTERS:
                    longest = f"{limits.MAX_LINE_CHARACTERS:,}"
                    raise limits.over_limit(path, f"a line is longer than {longest} characters")
                yield chunk
        except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
            if stream is raw:
                raise
            raise InputError(
                f"{path} is truncated or damaged: it cannot be unpacked. Download it again."
            ) from error


def _decompressed(raw: io.BufferedReader) -> IO[bytes]:
    for signatures, opener in _DECOMPRESSORS.items():
        if raw.peek(10).startswith(signatures):
            return opener(raw)
    return raw
