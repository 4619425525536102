"""A grid with one feature a row: find its samples, its annotation and any rows of labels."""

import re
from collections import Counter
from difflib import get_close_matches
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.types import NDArray
from hdbayes.data.tables import roles
from hdbayes.data.tables.grid import Grid, compact
from hdbayes.data.tables.names import find_name, sample_names
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.table import Table

_FEATURE_ID = re.compile(
    r"|id(_ref)?|(gene|probe ?(set)?|feature|protein|transcript)[ ._-]?(ids?)?", re.IGNORECASE
)
# HTSeq and STAR count the reads that belong to no gene in rows like a gene's, and a search
# engine lists its decoys and contaminants among the proteins.
_NOT_A_FEATURE = re.compile(
    r"(__|N_)(no_?feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique|unmapped"
    r"|multimapping)|(REV|CON)__.*",
    re.IGNORECASE,
)
_FLAG = re.compile(
    r"(C: )?(reverse|(is.)?decoy|(potential.|is.)?contaminant|only.identified.by.site)", re.I
)
_LARGEST_SERIAL = 100_000  # Few rows may be left of a long table. Probes' ids are larger.
_FLAGGED = {"+", "true", "yes", "1", "x"}
_ANNOTATION = re.compile(
    r".*(entrez|locus ?link).*|(gene|probe|feature|transcript|(ncbi.)?tax)?[ ._-]?ids?"
    r"|chr(om(osome)?)?|start|end|stop|strand|pos(ition)?|(gene|effective)?[ ._-]?length|width"
    r"|gc([ ._-]content)?|(base)?mean|average|total|sum|log2?[ ._]?f(c|oldchange)"
    r"|(adj[ ._]?)?[pq][ ._-]?(val(ue)?|adj)|fdr|(row )?(m/?z|retention time|id)|rt|mass",
    re.IGNORECASE,
)


class Given(NamedTuple):
    """What a format or a profile settles. The general rules decide whatever is None."""

    samples: dict[int, str] | None = None  # by column
    is_annotation: NDArray | None = None
    names: list[str] | None = None
    not_features: NDArray | None = None
    n_fields: int = 0  # leading rows that describe the samples

    @classmethod
    def after(cls, n_annotations: int, grid: Grid, n_fields: int = 0) -> "Given":
        """The first column names the features, and all after the annotation are samples."""
        samples = dict(list(enumerate(grid.header))[n_annotations:])
        return cls(samples, names=grid.column(0), n_fields=n_fields)


def from_feature_rows(grid: Grid, request: Request, given: Given | None = None) -> Table:
    """Turn the grid round. The table takes over its memory."""
    given = given or Given()
    found = given.samples or _find_samples(grid, request, given.is_annotation)
    samples = {c: s for c, s in found.items() if not _FLAG.fullmatch(s) and s not in request.ignore}
    if not samples:
        raise InputError(f"{request.path} has no column of numbers that could be a sample.")
    is_sample = np.isin(np.arange(len(grid.header)), list(samples))
    names = given.names or grid.column(_id_column(grid, is_sample, request))
    is_field = _field_rows(grid, names, is_sample, given.n_fields, request)
    is_feature = ~is_field & ~_other_rows(grid, names, given.not_features, request)

    def describe(row: int, column: int) -> str:
        return f"sample {samples[column]!r}, feature {names[row]!r}"

    checked = is_feature & (request.features is None or roles.is_wanted(names, request))
    roles.require_numbers(grid, checked, is_sample, describe, request)
    annotations = [
        column
        for column in np.flatnonzero(~is_sample).tolist()
        if grid.header[column] and any(grid.text(row, column) != names[row] for row in (0, -1))
    ]
    aside = [grid.header[column] for column in annotations]
    request.notes.append(
        "Features are in rows." + f" Set aside as annotation: {listing(aside)}." * bool(aside)
    )

    def titled(title: re.Pattern[str]) -> list[str] | None:
        column = next((c for c in annotations if title.fullmatch(grid.header[c])), None)
        return None if column is None else list(compress(grid.column(column), is_feature))

    table = Table(
        None,
        sample_names(list(samples.values())),
        np.array([names[r] or f"line {grid.lines[r]}" for r in np.flatnonzero(is_feature)], object),
        {names[r]: [grid.text(r, c) for c in samples] for r in np.flatnonzero(is_field).tolist()},
        symbols=titled(roles.SYMBOL_NAME),
        descriptions=titled(roles.DESCRIPTION_NAME),
    )
    table.values = compact(grid.numbers, is_feature, is_sample).T
    return table


def _id_column(grid: Grid, is_sample: NDArray, request: Request) -> int:
    candidates = np.flatnonzero(~is_sample).tolist()
    if not candidates:
        raise InputError(f"{request.path} has no column that names its features.")
    if request.id_column and (named := find_name(request.id_column, grid.header)) in candidates:
        return named or 0
    if len(candidates) == 1:
        return candidates[0]
    candidates = [c for c in candidates if c in roles.name_columns(grid)] or candidates
    if wanted := request.features:
        return max(candidates, key=lambda c: roles.count_features(wanted, grid.column(c)))

    def faults(column: int) -> tuple[bool, ...]:
        """A serial number differs in the next batch, so any column of names comes before it."""
        distinct = len(set(grid.column(column))) / len(grid)
        titled = _FEATURE_ID.fullmatch(grid.header[column]) is not None
        is_name = titled or grid.n_words[column] > len(grid) / 2
        is_serial = roles.is_serial(grid, column, up_to=_LARGEST_SERIAL)
        return distinct < 0.5, not is_name and column > 0, is_serial, not titled

    return min(candidates, key=faults)


def _field_rows(
    grid: Grid, names: list[str], is_sample: NDArray, n_fields: int, request: Request
) -> NDArray:
    """Rows that the user named, and rows of text above the first row of numbers."""
    is_field = np.arange(len(names)) < n_fields
    named = [row for name in request.field_names if (row := find_name(name, names)) is not None]
    is_field[named] = True
    for row in range(len(grid)):
        all_text = grid.words[row, is_sample].any() and np.isnan(grid.numbers[row, is_sample]).all()
        if not (is_field[row] or all_text):
            break
        is_field[row] = True
    unnamed = [names[row] for row in np.flatnonzero(is_field) if row not in named]
    if unnamed:
        request.notes.append(f"Set aside rows that describe the samples: {listing(unnamed)}.")
    return is_field


def _other_rows(grid: Grid, names: list[str], known: NDArray | None, request: Request) -> NDArray:
    """Rows of measurements that belong to no feature."""
    other = np.array([match is not None for match in map(_NOT_A_FEATURE.fullmatch, names)])
    other |= roles.other_ranks(names) | (False if known is None else known)
    for column, title in enumerate(grid.header):
        if _FLAG.fullmatch(title):
            other |= [cell.lower() in _FLAGGED for cell in grid.column(column)]
    if request.features and other.any():  # A model that was fitted to them still needs them.
        index = pd.Index(names)
        other &= ~index.isin(request.features) | index.isin(index[~other])
    if other.any():
        request.notes.append(
            f"Set aside {counted(int(other.sum()), 'row')} of decoys, contaminants, subtotals or "
            f"unassigned reads: {listing((names[row] for row in np.flatnonzero(other)), 3)}."
        )
    return other


def _find_samples(grid: Grid, request: Request, is_annotation: NDArray | None) -> dict[int, str]:
    """Numeric columns, less those that annotate features or name them."""
    share_of_words = grid.words.mean(axis=1)
    body = share_of_words <= np.median(share_of_words) + 0.25  # Not the rows of labels.
    is_text = roles.text_columns(grid, body)
    is_sample = ~is_text & ~(grid.is_empty & (np.array(grid.header) == ""))
    is_sample &= [not _ANNOTATION.fullmatch(name) for name in grid.header]
    if is_annotation is not None:
        is_sample &= ~is_annotation
    for column in roles.name_columns(grid):
        is_sample[column] &= body.sum() < 3 or not roles.counts_rows(grid.numbers[body, column])
    if not is_text.any() or not grid.header[0]:
        is_sample[0] = False  # Numeric ids, or row numbers.
    is_sample[: grid.n_index] = False
    known = _known_samples(grid, request)
    if known.any():
        if request.sheet is None:
            known &= ~is_text  # A column of remarks has text in the label's row too.
        is_sample |= known
        is_sample &= _among_or_named_like(grid.header, known, is_sample, request)
    elif is_text.any() and is_sample[np.flatnonzero(is_text)[-1] :].sum() > is_sample.sum() / 2:
        is_sample[: np.flatnonzero(is_text)[-1]] = False  # Annotation leads the matrix.
    for name in (*request.ignore, request.id_column):
        if name and (ignored := find_name(name, grid.header)) is not None:
            is_sample[ignored] = False
    return {column: grid.header[column] for column in np.flatnonzero(is_sample).tolist()}


def _known_samples(grid: Grid, request: Request) -> NDArray:
    """The columns that the sheet lists, or that have a label."""
    if request.sheet is not None:
        return request.sheet.best_match(grid.header).rows >= 0
    row = None if request.label is None else find_name(request.label, grid.column(0))
    if row is None:
        return np.zeros(len(grid.header), bool)
    labels = [grid.text(row, column) for column in range(len(grid.header))]
    return np.array([bool(text) and text != labels[0] for text in labels])


def _among_or_named_like(
    header: list[str], known: NDArray, numeric: NDArray, request: Request
) -> NDArray:
    """Values cannot tell a score from a sample that the sheet lacks, so place and name decide."""
    like = np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1]
    shapes = [re.sub(r"\d+", "0", re.sub("^TCGA.*", "TCGA", name)) for name in header]
    n_uses, usual = Counter(compress(shapes, numeric)), set(compress(shapes, known))
    sheet = request.sheet
    ids = sheet.columns[sheet.best_match(header).column] if sheet else list(compress(header, known))
    for c in np.flatnonzero(numeric & ~like).tolist():
        in_a_series = shapes[c] in usual or n_uses[shapes[c]] > 2
        like[c] = in_a_series or bool(get_close_matches(header[c], ids, cutoff=0.8))
    return like
