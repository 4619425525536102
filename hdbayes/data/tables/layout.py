"""Decide which way round a grid lies."""

import numpy as np

from hdbayes.core.errors import InputError, listing, suggestion
from hdbayes.data.tables.feature_rows import from_feature_rows
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.names import find_name
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.roles import count_features, name_columns
from hdbayes.data.tables.sample_rows import from_sample_rows
from hdbayes.data.tables.sheet import Sheet, no_match_error
from hdbayes.data.tables.table import Table


def arrange(grid: Grid, request: Request) -> Table:
    """Orient a grid by what is known of it: the sheet's ids, the label, or a model's features."""
    features_in = request.features_in or _orientation(grid, request)
    return (from_feature_rows if features_in == "rows" else from_sample_rows)(grid, request)


def _orientation(grid: Grid, request: Request) -> str:
    columns = [grid.column(index) for index in name_columns(grid)]
    if request.features is not None:
        down = max((count_features(request.features, cells) for cells in columns), default=0)
        return "rows" if down > count_features(request.features, grid.header) else "columns"
    if request.sheet is not None:
        return _orientation_by_sheet(grid, columns, request.sheet, request)
    if request.label is None or find_name(request.label, grid.header) is not None:
        return "columns"
    if any(find_name(request.label, cells) is not None for cells in columns):
        return "rows"
    hint = suggestion(request.label, [*grid.header[:2000], *grid.header[-5:], *columns[0][:20]])
    raise InputError(
        f"{request.path} has no column or row named {request.label!r}.{hint} Its header starts "
        f"{listing(grid.header, 5)}. If the labels are in another file, give it with --labels."
    )


def _orientation_by_sheet(
    grid: Grid, columns: list[list[str]], sheet: Sheet, request: Request
) -> str:
    across = sheet.n_matched(grid.header)
    down = max(sheet.n_matched(cells) for cells in columns)
    if sheet.by_position:
        across = int(np.sum(~grid.words.any(axis=0)) == len(sheet))
        down = int(len(grid.rows) == len(sheet))
    elif across == down == 0:
        wide = len(grid.header) > len(grid.rows)
        raise no_match_error(columns[0] if wide else grid.header[1:], sheet)
    if across == down:
        raise InputError(
            f"The samples of {sheet.path} fit the rows of {request.path} no better than its "
            "columns. Say where the features are, with --features-in rows or columns."
        )
    return "rows" if across > down else "columns"
