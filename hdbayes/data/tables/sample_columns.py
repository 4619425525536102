"""Which columns are samples, in a grid with one feature a row."""

import re
from collections import Counter
from difflib import get_close_matches
from itertools import compress

import numpy as np

from hdbayes.core.types import NDArray
from hdbayes.data.tables import roles
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.names import find_name
from hdbayes.data.tables.request import Request

_ANNOTATION = re.compile(
    r".*(entrez|locus ?link).*|(gene|probe|feature|transcript|(ncbi.)?tax)?[ ._-]?ids?"
    r"|chr(om(osome)?)?|start|end|stop|strand|pos(ition)?|(gene|effective)?[ ._-]?length|width"
    r"|gc([ ._-]content)?|(base)?mean|average|total|sum|log2?[ ._]?f(c|oldchange)"
    r"|(adj[ ._]?)?[pq][ ._-]?(val(ue)?|adj)|fdr|(row )?(m/?z|retention time|id)|rt|mass",
    re.IGNORECASE,
)


def find_sample_columns(grid: Grid, request: Request, is_annotation: NDArray | None) -> list[int]:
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
    return np.flatnonzero(is_sample).tolist()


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
