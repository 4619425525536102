"""Decide which way round a grid lies."""

from math import log

import numpy as np

from hdbayes.core.errors import InputError, listing, suggestion
from hdbayes.data.tables import roles
from hdbayes.data.tables.feature_rows import from_feature_rows
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.long import pivot, refuse_long
from hdbayes.data.tables.names import find_name
from hdbayes.data.tables.producers import producer_of
from hdbayes.data.tables.profiled import from_producer
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.sample_rows import from_sample_rows
from hdbayes.data.tables.sheet import Sheet, no_match_error
from hdbayes.data.tables.table import Table


def arrange(grid: Grid, request: Request) -> Table:
    """Orient a grid by what is known of it: the sheet's ids, the label, or a model's features."""
    if request.long is not None:
        return pivot(grid, request)
    if request.features_in is None:
        refuse_long(grid, request)
    producer = producer_of(grid.header)
    label_decides = request.sheet is None and request.features is None
    has_label = request.label is not None and find_name(request.label, grid.header) is not None
    features_in = request.features_in or ("columns" if label_decides and has_label else None)
    if producer is not None and features_in in (None, producer.features_in):
        return from_producer(grid, producer, request)
    features_in = features_in or _orientation(grid, request)
    return (from_feature_rows if features_in == "rows" else from_sample_rows)(grid, request)


def _orientation(grid: Grid, request: Request) -> str:
    columns = map(grid.column, roles.name_columns(grid))
    if (wanted := request.features) is not None:
        down = max(roles.count_features(wanted, cells) for cells in columns)
        return "rows" if down > roles.count_features(wanted, grid.header) else "columns"
    if request.sheet is not None:
        return _orientation_by_sheet(grid, request.sheet, request)
    if request.label is None:
        return "columns"
    if any(find_name(request.label, cells) is not None for cells in columns):
        return "rows"
    hint = suggestion(request.label, [*grid.header[:2000], *grid.header[-5:], *grid.column(0)[:20]])
    raise InputError(
        f"{request.path} has no column or row named {request.label!r}.{hint} Its header starts "
        f"{listing(grid.header, 5)}. If the labels are in another file, give it with --labels."
    )


def _orientation_by_sheet(grid: Grid, sheet: Sheet, request: Request) -> str:
    n_numeric = int(np.sum(grid.n_words == 0))
    if sheet.by_position:
        across, down = int(n_numeric == len(sheet)), int(len(grid) == len(sheet))
    else:
        columns = roles.id_candidates(grid, request)
        # Counts would pass for ids wherever the sheet has a number such as age.
        others = [c for c in columns[1:] if not roles.holds_counts(grid, c)]
        names = [grid.column(c) for c in (columns[0], *others)]
        # Loose matching is slow, so thousands of genes are spared it once the samples are found.
        across, down = sheet.n_exact(grid.header), max(map(sheet.n_exact, names))
        for is_header in (True, False) if len(grid.header) < len(grid) else (False, True):
            if is_header and 2 * down <= len(grid):
                across = sheet.n_matched(grid.header)
            elif not is_header and 2 * across <= n_numeric:
                down = max(map(sheet.n_matched, names))
        if roles.is_serial(grid, columns[0]) and across > 1:
            down = 0  # Row numbers would match any numbered samples.
        if across == down == 0:
            if len(grid) == len(sheet) != n_numeric and roles.is_serial(grid, columns[0]):
                return "columns"
            # Show the side that is nearer to the sheet in size: that is where the samples are.
            if abs(log(len(grid) / len(sheet))) < abs(log(max(n_numeric, 1) / len(sheet))):
                raise no_match_error(grid.column(columns[0]), sheet)
            numeric = [grid.header[c] for c in np.flatnonzero(grid.n_words < len(grid) / 2) if c]
            raise no_match_error(numeric or grid.header, sheet)
    if across == down:
        raise InputError(
            f"The samples of {sheet.path} fit the rows of {request.path} no better than its "
            "columns. Say where the features are, with --features-in rows or columns."
        )
    return "rows" if across > down else "columns"
