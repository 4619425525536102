"""A grid with one feature a row: find its samples, its annotation and any rows of labels."""

import re

import numpy as np

from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.types import NDArray
from hdbayes.data.tables import roles
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.names import file_stem, find_name, tell_apart
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.table import Table

_ANNOTATION = re.compile(
    r".*(entrez|locus ?link).*|(gene|probe|feature|transcript|tax)?[ ._-]?ids?|chr(om(osome)?)?"
    r"|start|end|stop|strand|pos(ition)?|(gene|effective)?[ ._-]?length|width|gc([ ._-]content)?"
    r"|(base)?mean|average|total|sum|log2?[ ._]?f(c|oldchange)"
    r"|(adj[ ._]?)?p[ ._-]?(val(ue)?|adj)|fdr",
    re.IGNORECASE,
)
_FEATURE_ID = re.compile(r"|id(_ref)?|(gene|probe ?(set)?|feature)[ ._-]?(id)?", re.IGNORECASE)
# HTSeq and STAR count the reads that belong to no gene in rows like a gene's.
_UNASSIGNED = re.compile(
    r"(__|N_)(no_?feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique|unmapped"
    r"|multimapping)",
    re.IGNORECASE,
)


def from_feature_rows(
    grid: Grid, request: Request, *, n_annotations: int | None = None, n_fields: int = 0
) -> Table:
    """Turn the grid round. A format may fix its leading annotation columns and field rows."""
    if n_annotations is None:
        is_sample = _sample_columns(grid, request)
    else:
        is_sample = np.arange(len(grid.header)) >= n_annotations
    if not is_sample.any():
        raise InputError(f"{request.path} has no column of numbers that could be a sample.")
    id_column = _id_column(grid, is_sample, request) if n_annotations is None else 0
    names = grid.column(id_column)
    is_field = _field_rows(grid, names, is_sample, n_fields, request)
    is_feature = ~is_field & ~_unassigned_rows(names, request)
    columns = np.flatnonzero(is_sample).tolist()

    def describe(row: int, column: int) -> str:
        return f"sample {grid.header[column]!r}, feature {names[row]!r}"

    roles.require_numbers(
        grid, _checked_rows(names, is_feature, request)[:, None] & is_sample, describe, request
    )
    annotations = [
        c for c in np.flatnonzero(~is_sample).tolist() if c != id_column and grid.header[c]
    ]
    aside = [grid.header[c] for c in annotations]
    request.notes.append(
        "Features are in rows." + f" Set aside as annotation: {listing(aside)}." * bool(aside)
    )
    features = np.flatnonzero(is_feature).tolist()

    def titled(title: re.Pattern[str]) -> list[str] | None:
        column = next((c for c in annotations if title.fullmatch(grid.header[c])), None)
        return None if column is None else [grid.text(row, column) for row in features]

    return Table(
        grid.numbers[np.ix_(features, columns)].T,
        _sample_names([grid.header[c] for c in columns]),
        np.array([names[row] or f"line {grid.lines[row]}" for row in features], dtype=object),
        {names[r]: [grid.text(r, c) for c in columns] for r in np.flatnonzero(is_field).tolist()},
        symbols=titled(roles.SYMBOL_NAME),
        descriptions=titled(roles.DESCRIPTION_NAME),
    )


def _sample_names(header: list[str]) -> list[str]:
    stems = [file_stem(name) for name in header]
    return stems if len(set(stems)) == len(stems) else header


def _sample_columns(grid: Grid, request: Request) -> NDArray:
    """Numeric columns, less those that annotate features or name them."""
    body = grid.keep_rows(grid.words.mean(axis=1) <= np.median(grid.words.mean(axis=1)) + 0.25)
    is_text = roles.text_columns(body)
    is_sample = ~is_text & ~(np.isnan(body.numbers).all(axis=0) & (np.array(grid.header) == ""))
    is_sample &= [not _ANNOTATION.fullmatch(name) for name in grid.header]
    if not is_text.any() or not grid.header[0] or roles.counts_rows(body.numbers[:, 0]):
        is_sample[0] = False  # Numeric ids, or row numbers.
    known = _known_samples(grid, request)
    if known.any():
        if request.sheet is None:
            known &= ~is_text  # A column of remarks has text in the label's row too.
        is_sample |= known
        for column in range(known.argmax()):
            is_sample[column] &= _like_samples(body, column, known)
    elif is_text.any() and is_sample[np.flatnonzero(is_text)[-1] :].sum() > is_sample.sum() / 2:
        is_sample[: np.flatnonzero(is_text)[-1]] = False  # Annotation leads the matrix.
    for name in request.ignore:
        if (ignored := find_name(name, grid.header)) is not None:
            is_sample[ignored] = False
    return is_sample


def _known_samples(grid: Grid, request: Request) -> NDArray:
    """The columns that the sheet lists, or that have a label."""
    if request.sheet is not None:
        return request.sheet.best_match(grid.header)[1] >= 0
    row = None if request.label is None else find_name(request.label, grid.column(0))
    if row is None:
        return np.zeros(len(grid.header), bool)
    labels = [grid.text(row, column) for column in range(len(grid.header))]
    return np.array([bool(text) and text != labels[0] for text in labels])


def _like_samples(grid: Grid, column: int, known: NDArray) -> bool:
    """Whether an unlisted column is named like the samples, or holds values like theirs."""
    shapes = {re.sub(r"\d+", "0", grid.header[c]) for c in np.flatnonzero(known)}
    if re.sub(r"\d+", "0", grid.header[column]) in shapes:
        return True
    own, theirs = grid.numbers[:, column], grid.numbers[:, known.argmax()]
    both = np.isfinite(own) & np.isfinite(theirs)
    if both.sum() < 3 or (roles.whole_numbers(own) and not roles.whole_numbers(theirs)):
        return False
    low, high = np.quantile(theirs[both], [0.1, 0.9])
    return bool(low <= np.median(own[both]) <= high)


def _id_column(grid: Grid, is_sample: NDArray, request: Request) -> int:
    candidates = np.flatnonzero(~is_sample).tolist()
    if not candidates:
        raise InputError(f"{request.path} has no column that names its features.")
    if (wanted := request.features) is not None:
        return max(candidates, key=lambda c: roles.count_features(wanted, grid.column(c)))

    def is_poor(column: int) -> tuple[bool, bool, bool]:
        row_numbers = roles.INDEX_NAME.fullmatch(grid.header[column]) and roles.counts_rows(
            grid.numbers[:, column]
        )
        repeats = len(set(grid.column(column))) < len(grid.rows) / 2
        return repeats, bool(row_numbers), not _FEATURE_ID.fullmatch(grid.header[column])

    return min(candidates, key=is_poor)


def _field_rows(
    grid: Grid, names: list[str], is_sample: NDArray, n_fields: int, request: Request
) -> NDArray:
    """Rows that the user named, and rows of text above the first row of numbers."""
    all_text = grid.words[:, is_sample].any(axis=1) & np.isnan(grid.numbers[:, is_sample]).all(
        axis=1
    )
    is_field = np.arange(len(names)) < n_fields
    named = [row for name in request.field_names if (row := find_name(name, names)) is not None]
    is_field[named] = True
    is_field = np.logical_and.accumulate(is_field | all_text) | is_field
    unnamed = [names[row] for row in np.flatnonzero(is_field) if row not in named]
    if unnamed:
        request.notes.append(f"Set aside rows that describe the samples: {listing(unnamed)}.")
    return is_field


def _unassigned_rows(names: list[str], request: Request) -> NDArray:
    unassigned = np.array([_UNASSIGNED.fullmatch(name) is not None for name in names])
    if unassigned.any():
        request.notes.append(f"Set aside {counted(unassigned.sum(), 'row')} of unassigned reads.")
    return unassigned


def _checked_rows(names: list[str], is_feature: NDArray, request: Request) -> NDArray:
    if request.features is None:
        return is_feature
    positions = roles.match_features(request.features, tell_apart(names)[0])
    return np.isin(np.arange(len(names)), positions) & is_feature
