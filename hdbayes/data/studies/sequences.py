"""Sequences from strings, text files and FASTA, cut into the cases of a sequence model."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hdbayes.core.errors import InputError, counted
from hdbayes.core.files import PathLike
from hdbayes.core.options import check_integer
from hdbayes.core.types import NDArray
from hdbayes.data.studies.study import Study
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.text import read_lines

_NUCLEOTIDE_SHARE = 0.9
_NOT_A_RESIDUE = re.compile(r"[^A-Za-z*.\-\s]")
_GAPS = re.compile(r"[.\-\s]")


class Record(NamedTuple):
    """An unbroken run of symbols, and where it starts, from 0, in the sequence called `id`."""

    id: str
    symbols: str
    start: int = 0


Source: TypeAlias = str | Record | Iterable[str | Record]


def windows(source: Source, order: int) -> tuple[NDArray, NDArray]:
    """Return every history of `order` symbols, and the symbol that follows it.

    Parameters
    ----------
    source : str, or list of str or Record
        One sequence or several, such as `read_sequences` gives. No window spans two of them.
    order : int
        The length of a history.

    Returns
    -------
    X : ndarray of str, (windows, order)
        The latest symbol is in the last column.
    y : ndarray of str, (windows,)

    Examples
    --------
    >>> X, y = windows(["ACGT", "TTA"], order=2)
    >>> ["".join(history) for history in X], y.tolist()
    (['AC', 'CG', 'TT'], ['G', 'T', 'A'])
    """
    runs = [np.array(list(record.symbols)) for record in _long_enough(source, order)]
    X = np.concatenate([sliding_window_view(run[:-1], order) for run in runs])
    return X, np.concatenate([run[order:] for run in runs])


def window_names(source: Source, order: int) -> NDArray:
    """Name each of the `windows` by its sequence, and the position, from 1, of its last symbol.

    Examples
    --------
    >>> window_names([Record("chr1", "ACGT", start=10), "TTA"], order=2).tolist()
    ['chr1:13', 'chr1:14', 'sequence2:3']
    """
    names = [
        f"{record.id}:{record.start + position + 1}"
        for record in _long_enough(source, order)
        for position in range(order, len(record.symbols))
    ]
    return np.array(names, dtype=object)


def read_sequences(path: PathLike, *, encoding: str | None = None) -> list[Record]:
    """Read a FASTA file or a text file, gzipped or not, for `windows`.

    A file that starts with ``>`` is FASTA. Its letters are put in upper case, and alignment gaps
    are left out. In nucleotides U becomes T, and an unknown base (N or another ambiguity code)
    ends a record, so that no history spans it. In proteins a stop (``*``) does the same.

    Any other file is one sequence of characters, in which the end of a line is a space.

    Parameters
    ----------
    path : path
    encoding : str, optional
        By default it is found from the content.
    """
    lines = read_lines(Request(Path(path), encoding=encoding))
    opening = []
    for line in lines:
        opening.append(line)
        if line.strip() and not line.startswith(";"):
            break
    if opening and opening[-1].startswith(">"):
        records = _unbroken(_read_fasta(chain(opening, lines), path))
    else:
        text = " ".join(chain(opening, lines)).strip()
        records = [Record(Path(path).name.partition(".")[0] or "text", text)] if text else []
    if not records:
        raise InputError(f"{path} holds no sequence. Give a text file, or FASTA with sequences.")
    return records


def read_windows(path: Path, order: int, *, encoding: str | None = None) -> Study:
    """Every history of `order` symbols as a sample, labelled with the symbol that follows it."""
    records = read_sequences(path, encoding=encoding)
    X, y = windows(records, order)
    n_symbols = sum(len(record.symbols) for record in records)
    note = (
        f"Cut {counted(n_symbols, 'symbol')} in {counted(len(records), 'unbroken run')} into "
        f"histories of {order}, each labelled with the next symbol."
    )
    names = window_names(records, order)
    return Study(X, np.asarray(y, dtype=object), names, None, name=path.name, notes=(note,))


def _read_fasta(lines: Iterable[str], path: PathLike) -> list[Record]:
    parts: list[tuple[str, list[str]]] = []
    seen: Counter[str] = Counter()
    for number, line in enumerate(lines, start=1):
        if line.startswith(">"):
            name = next(iter(line[1:].split()), f"sequence{len(parts) + 1}")
            seen[name] += 1
            parts.append((name if seen[name] == 1 else f"{name}#{seen[name]}", []))
        elif parts and not line.startswith(";"):
            if stray := _NOT_A_RESIDUE.search(line):
                raise InputError(
                    f"{path} starts like FASTA, but line {number} holds {stray[0]!r}, which is no "
                    "base or residue. Remove it; or, if this is plain text, remove the first '>'."
                )
            parts[-1][1].append(_GAPS.sub("", line).upper())
    return [Record(name, "".join(texts)) for name, texts in parts]


def _unbroken(records: list[Record]) -> list[Record]:
    """Cut FASTA records wherever the next symbol is not known."""
    bases = sum(record.symbols.count(base) for record in records for base in "ACGTUN")
    if nucleotides := bases >= _NUCLEOTIDE_SHARE * sum(len(each.symbols) for each in records):
        records = [each._replace(symbols=each.symbols.replace("U", "T")) for each in records]
    return [
        Record(record.id, run[0], run.start())
        for record in records
        for run in re.finditer("[ACGT]+" if nucleotides else "[A-Z]+", record.symbols)
    ]


def _long_enough(source: Source, order: int) -> list[Record]:
    check_integer("order", order)
    records = list(_records(source))
    longest = max((len(record.symbols) for record in records), default=0)
    if longest <= order:
        raise InputError(
            f"A window of order {order} needs {order + 1} symbols in a row, but the longest "
            f"sequence has {counted(longest, 'symbol')}. Lower the order, or give longer sequences."
        )
    return [record for record in records if len(record.symbols) > order]


def _records(source: Source) -> Iterator[Record]:
    several = isinstance(source, Iterable) and not isinstance(source, str | bytes | Record)
    items: Iterable[object] = source if several else [source]
    for number, item in enumerate(items, start=1):
        if not isinstance(item, str | Record):
            raise InputError(
                f"A sequence must be a string, not {type(item).__name__}. To use a file, pass "
                "what read_sequences(path) returns."
            )
        yield item if isinstance(item, Record) else Record(f"sequence{number}", item)
