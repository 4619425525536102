"""Bytes to lines: compression, encodings and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from hdbayes.core.errors import InputError
from hdbayes.core.files import PathLike
from hdbayes.data.tables import limits

_CHUNK_BYTES = 2**22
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


def read_lines(path: PathLike, encoding: str | None = None) -> tuple[Iterator[str], str]:
    """Return a text file's lines, without their ends, and the encoding that was used.

    The file may be compressed. Without `encoding`, a byte-order mark decides, then strict UTF-8,
    then Windows-1252. Lines end at LF, CRLF or CR.
    """
    text, encoding = read_text(path, encoding)
    return iter(split_lines(text)), encoding


def read_text(path: PathLike, encoding: str | None = None) -> tuple[str, str]:
    """Return a whole text file, and the encoding that was used."""
    content = _read_bytes(Path(path))
    for candidate in [encoding] if encoding else _likely_encodings(content):
        try:
            text = content.decode(candidate).lstrip("\ufeff").rstrip("\x1a")
        except LookupError:
            raise InputError(f"{candidate!r} is not a known text encoding.") from None
        except UnicodeError as error:
            fault = f"{path} is not {candidate} text ({getattr(error, 'reason', error)})."
            continue
        if len(_CONTROL.findall(text[:1000])) > 10 or "\0" in text[:2]:
            raise InputError(f"{path} holds binary data, in no format that hdbayes reads.")
        return text.replace("\0", ""), candidate  # Fixed-width exports pad text with NUL.
    raise InputError(f"{fault} If it is a text file, name its encoding with --encoding.")


def split_lines(text: str) -> list[str]:
    """Split at LF, CRLF and CR alone; `str.splitlines` would also split inside names."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.removesuffix("\n").split("\n") if text else []


def _likely_encodings(content: bytes | bytearray) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return [encoding]
    head = content[:400]
    for zeros, encoding in [(head[1::2], "utf-16-le"), (head[::2], "utf-16-be")]:
        if zeros.count(0) > 0.8 * len(zeros) and head.count(0) < 0.6 * len(head):
            return [encoding]
    return ["utf-8", "cp1252"]


def _read_bytes(path: Path) -> bytearray:
    with path.open("rb") as raw:
        size = path.stat().st_size
        limits.check_unpacked_size(path, size, size)
        stream = _decompressed(raw)
        content, last_line_end = bytearray(), 0
        try:
            while chunk := stream.read(_CHUNK_BYTES):
                line_end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
                last_line_end = len(content) + line_end if line_end >= 0 else last_line_end
                content += chunk
                limits.check_unpacked_size(path, len(content), size or len(content))
                if len(content) - last_line_end > limits.MAX_LINE_CHARACTERS:
                    longest = f"{limits.MAX_LINE_CHARACTERS:,}"
                    raise limits.over_limit(path, f"a line is longer than {longest} characters")
        except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
            if stream is raw:
                raise
            raise InputError(
                f"{path} is truncated or damaged: it cannot be unpacked. Download it again."
            ) from error
    return content


def _decompressed(raw: io.BufferedReader) -> IO[bytes]:
    for signatures, opener in _DECOMPRESSORS.items():
        if raw.peek(10).startswith(signatures):
            return opener(raw)
    return raw
