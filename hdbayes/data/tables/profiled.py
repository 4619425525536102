"""Reading a grid by its producer's profile."""

from collections import Counter
from dataclasses import replace

import numpy as np

from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.types import NDArray
from hdbayes.data.tables import roles
from hdbayes.data.tables.cells import is_missing
from hdbayes.data.tables.feature_rows import Given, from_feature_rows
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.names import find_name
from hdbayes.data.tables.producers import Producer, find_title, title_pattern
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.sample_rows import from_sample_rows
from hdbayes.data.tables.table import Table


def from_producer(grid: Grid, producer: Producer, request: Request) -> Table:
    """Take from the profile what it knows, and leave the rest to the general rules."""
    request.notes.append(f"Read as a table from {producer.name}.")
    read = _from_sample_rows if producer.features_in == "columns" else _from_feature_rows
    table = read(grid, producer, _matches(producer.annotation, grid.header), request)
    table.scale = table.scale or producer.scale
    if table.scale == "counts" and not roles.whole_numbers(table.values[:5]):
        table.scale = None  # They have been normalised since.
    return table


def _matches(pattern: str, texts: list[str]) -> NDArray:
    return np.array([match is not None for match in map(title_pattern(pattern).fullmatch, texts)])


def _from_sample_rows(
    grid: Grid, producer: Producer, is_annotation: NDArray, request: Request
) -> Table:
    if producer.layer_column is not None:
        cells = grid.column(find_title(producer.layer_column, grid.header) or 0)
        layers = list(dict.fromkeys(cells))
        if len(layers) > 1 or request.layer is not None:
            if request.layer not in layers:
                raise _layer_error(layers, request)
            grid = grid.keep_rows(np.array(cells) == request.layer)
    id_column = request.id_column or grid.header[find_title(producer.ids[0], grid.header) or 0]
    aside = [grid.header[column] for column in np.flatnonzero(is_annotation)]
    ignore = [*request.ignore, *(name for name in aside if name != id_column)]
    return from_sample_rows(grid, replace(request, id_column=id_column, ignore=ignore))


def _from_feature_rows(
    grid: Grid, producer: Producer, is_annotation: NDArray, request: Request
) -> Table:
    layer, samples = _choose_layer(grid, producer, request)
    names = _feature_names(grid, producer, request)
    not_features = _matches(producer.not_features, grid.column(0))
    if names is not None:
        not_features |= _matches(producer.not_features, names)
    if not_features.mean() > 0.99:  # The user has kept just these, on purpose.
        not_features[:] = False
    table = from_feature_rows(grid, request, Given(samples, is_annotation, names, not_features))
    as_written = samples is not None or not producer.layers
    if layer == "Spectral Count":
        table.scale = "counts"
    elif producer.zero_is_missing and as_written and (zeros := table.values == 0).any():
        table.values[zeros] = np.nan
        count = counted(int(zeros.sum()), "zero")
        request.notes.append(f"Read {count} as missing, which is what {producer.name} means.")
    return table


def _choose_layer(
    grid: Grid, producer: Producer, request: Request
) -> tuple[str, dict[int, str] | None]:
    """The quantity that the user or the sheet names, or else the best; and its samples."""
    parts = map(title_pattern(producer.parts).fullmatch, grid.header)
    listed = set().union(*request.sheet.columns.values()) if request.sheet else set()
    totals = {"".join(part.groups("")) for part in parts if part}
    layers = {}
    for name, pattern in producer.layers.items():
        matches = enumerate(map(title_pattern(pattern).fullmatch, grid.header))
        found = {c: m[0] if m[0] in listed else m[1] for c, m in matches if m}
        if samples := {c: s for c, s in found.items() if grid.header[c] not in totals}:
            layers[name] = samples
    if not layers:
        return "", None
    names = list(layers)
    chosen = max(names, key=lambda name: sum(grid.header[c] in listed for c in layers[name]))
    if request.layer is not None:
        if (index := find_name(request.layer, names)) is None:
            raise _layer_error(names, request)
        chosen = names[index]
    others = [name for name in names if name != chosen]
    request.notes.append(
        f"Used the columns of {chosen!r}, and took the samples' names from their titles."
        + f" The file also has {listing(others)} (--layer)." * bool(others)
    )
    return chosen, layers[chosen]


def _layer_error(layers: list[str], request: Request) -> InputError:
    return InputError(f"{request.path} holds {listing(layers)}. Choose one with --layer.")


def _feature_names(grid: Grid, producer: Producer, request: Request) -> list[str] | None:
    """The profile's names, unless the user or a model asks for those of another column."""
    found = ([find_title(t, grid.header) for t in ids.split("+")] for ids in producer.ids)
    columns = next((columns for columns in found if None not in columns), None)
    if columns is None or request.id_column is not None:
        return None
    names = list(map("_".join, zip(*(grid.column(c or 0) for c in columns), strict=True)))
    if producer.second_id and (second := find_title(producer.second_id, grid.header)) is not None:
        n_uses = Counter(names)
        names = [
            other if is_missing(name) else f"{name}|{other}" if n_uses[name] > 1 and other else name
            for name, other in zip(names, grid.column(second), strict=True)
        ]
    wanted = request.features
    if wanted and roles.count_features(wanted, names) < max(
        roles.count_features(wanted, grid.column(column)) for column in roles.name_columns(grid)
    ):
        return None
    return names
