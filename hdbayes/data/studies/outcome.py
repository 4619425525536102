"""A study's outcome, read from its fields, and the samples that have one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdbayes.core.errors import InputError, listing
from hdbayes.core.types import NDArray
from hdbayes.data.studies import labels as labelling
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.table import Table
from hdbayes.outcomes.events import read_events
from hdbayes.outcomes.survival import read_times, survival_array

#: For each `target`, a label of numbers with more values than this is a response.
MOST_NUMERIC_CLASSES = {"auto": 10, "binary": 2, "classes": np.inf, "numbers": -1, "survival": 0}


class Wanted(NamedTuple):
    """What the outcome is, and which samples to keep. `hdbayes.read_study` explains each."""

    target: str
    classes: Sequence[str] | None
    drop_classes: Sequence[str]
    drop_unlabelled: bool


class Labelled(NamedTuple):
    """The outcome of the samples that are kept, and the fields that it was read from."""

    y: NDArray | None
    keep: NDArray
    fields: tuple[str, ...] = ()


def read_outcome(table: Table, samples: NDArray, wanted: Wanted, request: Request) -> Labelled:
    """Classes as text, a response as numbers, times and events, or nothing."""
    if request.event is not None:
        return _read_survival(table, samples, wanted, request)
    name = _label_field(table, wanted, request)
    if name is None:
        return Labelled(None, np.ones(len(samples), bool))
    y = _read_label(table.fields[name], name, wanted, request)
    numeric = y.dtype.kind == "f"
    keep = _labelled(
        table, samples, {name: ~np.isfinite(y) if numeric else y == ""}, wanted, request
    )
    if numeric:
        _refuse_classes(wanted, "the label is a numeric response")
    else:
        keep &= labelling.choose_classes(y, wanted.classes, wanted.drop_classes, request.notes)
    _require_samples(keep, request)
    return Labelled(y[keep], keep, (name,))


def _label_field(table: Table, wanted: Wanted, request: Request) -> str | None:
    sheet = request.sheet
    if wanted.target == "survival":
        return None
    name = sheet.label if sheet is not None and sheet.by_position else request.label
    if name is None and sheet is not None and not request.beside:
        raise InputError(f"Name the label's column with --label: {listing(sheet.columns, 12)}.")
    if name is None and (request.features is not None or (name := table.usual_label) is None):
        return None
    return labelling.find_field(table.fields, name, request.source_of_fields)


def _read_label(cells: list[str], name: str, wanted: Wanted, request: Request) -> NDArray:
    """Text with "" for a missing class, or numbers with NaN for a missing response."""
    named = [*(wanted.classes or ()), *wanted.drop_classes]
    cells = labelling.without_gaps(cells, name, request.notes, keep=named)
    if len(set(cells) - {""}) > MOST_NUMERIC_CLASSES[wanted.target]:
        numerals = labelling.numerals_of(cells, name, request)
        numbers = labelling.parse_numbers(cells, numerals, request.source_of_fields)
        if numbers is not None:
            return numbers
        if wanted.target == "numbers":
            raise InputError(
                f"This model needs a numeric response, but {name!r} holds text "
                f"({listing(dict.fromkeys(cells), 3)}). Use a classifier for classes."
            )
    return labelling.as_classes(cells, request.notes)


def _read_survival(table: Table, samples: NDArray, wanted: Wanted, request: Request) -> Labelled:
    assert request.label is not None
    assert request.event is not None
    _refuse_classes(wanted, "the outcome is a time to an event")
    time, event = (
        labelling.find_field(table.fields, name, request.source_of_fields)
        for name in (request.label, request.event)
    )
    if time == event:
        raise InputError(f"--time and --event both name {time!r}. They must be two columns.")
    times, events = (
        np.array(labelling.tidy_cells(table.fields[name], name, request), dtype=object)
        for name in (time, event)
    )
    keep = _labelled(table, samples, {time: times == "", event: events == ""}, wanted, request)
    _require_samples(keep, request)
    durations = read_times(times[keep], time, samples[keep])
    happened, reading = read_events(events[keep], event)
    request.notes.append(reading)
    return Labelled(survival_array(durations, happened), keep, (time, event))


def _labelled(
    table: Table, samples: NDArray, gaps: dict[str, NDArray], wanted: Wanted, request: Request
) -> NDArray:
    """Which samples have every field of the outcome. Unless they may be left out, all must."""
    for name, unlabelled in gaps.items():
        if not wanted.drop_unlabelled:
            labelling.require_labels(samples, unlabelled, name, table.fields[name])
    unlabelled = np.any(list(gaps.values()), axis=0)
    if unlabelled.any():
        request.notes.append(f"Left out for want of a label: {listing(samples[unlabelled])}.")
    return ~unlabelled


def _refuse_classes(wanted: Wanted, reason: str) -> None:
    if wanted.classes is not None or wanted.drop_classes:
        raise InputError(f"Classes cannot be chosen, because {reason}.")


def _require_samples(keep: NDArray, request: Request) -> None:
    if not keep.any():
        raise InputError(f"No sample of {request.path} is left with a label.")
