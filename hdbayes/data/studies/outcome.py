"""A study's outcome, read from its fields, and the samples that have one."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.targets import FEW_VALUES, is_measured, refuse_wild
from hdbayes.core.types import NDArray
from hdbayes.data.studies import labels as labelling
from hdbayes.data.tables.cells import clean, looks_numeric
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.table import Table
from hdbayes.outcomes.events import Coding, EventValue, read_events, with_competing
from hdbayes.outcomes.survival import check_durations, read_times, survival_array

#: For each `target`, a label of numbers with no more values than this holds classes.
TARGETS = {"auto": FEW_VALUES, "binary": 2, "classes": np.inf, "numbers": -1, "survival": 0}


class Wanted(NamedTuple):
    """What the outcome is, and which samples to keep. `hdbayes.read_study` explains each."""

    target: str
    classes: Sequence[str] | None
    drop_classes: Sequence[str]
    drop_unlabelled: bool
    event_value: EventValue = None
    competing: EventValue = None


class Labelled(NamedTuple):
    """The outcome of the samples that are kept, and the fields that it was read from."""

    y: NDArray | None
    keep: NDArray
    fields: tuple[str, ...] = ()


def time_names(time: str | Sequence[str]) -> list[str]:
    """The columns in ``--time``. A comma before a space or within brackets is part of a name.

    >>> time_names("death,last_seen"), time_names("survival, days")
    (['death', 'last_seen'], ['survival, days'])
    """
    names = re.split(r",(?! |$|[^(]*\))", time) if isinstance(time, str) else time
    return [clean(name) for name in names]


def read_outcome(table: Table, samples: NDArray, wanted: Wanted, request: Request) -> Labelled:
    """Classes as text, a response as numbers, times and events, or nothing."""
    if request.event is not None:
        return _read_survival(table, samples, wanted, request)
    if not isinstance(wanted.event_value, Coding | None) or wanted.competing is not None:
        raise InputError(
            "--event-value and --competing go with --time and --event. For classes, use --positive."
        )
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
        refuse_wild(y[keep], name, samples[keep])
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
    auto = wanted.target == "auto"
    if len(set(cells) - {""}) > TARGETS[wanted.target] and not (auto and named):
        numerals = labelling.numerals_of(cells, name, request)
        numbers = labelling.parse_numbers(cells, numerals, request.source_of_fields)
        if numbers is not None and (not auto or is_measured(numbers, name)):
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
    *clocks, event = (
        labelling.find_field(table.fields, name, request.source_of_fields)
        for name in (request.label, *request.other_times, request.event)
    )
    if event in clocks:
        raise InputError(f"--time and --event both name {event!r}. They must be two columns.")
    times, *others, events = (
        np.array(labelling.tidy_cells(table.fields[name], name, request), dtype=object)
        for name in (*clocks, event)
    )
    for other in others:
        times = np.where(times == "", other, times)
    time, known, happened = ",".join(clocks), events != "", np.zeros(len(samples), bool)
    _require_samples(known, request)
    happened[known], coding = read_events(events[known], event, wanted.event_value)
    _refuse_one_sided_gaps(table, time, known & (times == ""), [happened, known & ~happened])
    keep = _labelled(table, samples, {clocks[0]: times == "", event: ~known}, wanted, request)
    _require_samples(keep, request)
    durations = read_times(times[keep], time, samples[keep])
    check_durations(durations, time, samples[keep])
    trained = wanted.event_value if isinstance(wanted.event_value, Coding) else None
    coding = with_competing(coding, trained if wanted.competing is None else wanted.competing)
    request.notes.append(str(coding))
    competing = np.isin(events[keep], coding.competing) if coding.competing else None
    y = survival_array(durations, happened[keep], coding._replace(time_heading=time), competing)
    return Labelled(y, keep, (*clocks, event))


def _refuse_one_sided_gaps(table: Table, time: str, gaps: NDArray, sides: list[NDArray]) -> None:
    """Stop if it is mostly those with the event that lack a time, or mostly those without."""
    if not gaps.any() or not all(side.any() for side in sides):
        return
    shares = [gaps[side].mean() for side in sides]
    worse = sides[int(np.argmax(shares))]
    chance = stats.fisher_exact([np.bincount(gaps[side], minlength=2) for side in sides]).pvalue
    if np.ptp(shares) < 0.25 or (chance > 1e-3 and not (max(shares) == 1 and worse.sum() > 1)):
        return
    lacking = np.flatnonzero(gaps & worse)
    fillers = [
        name
        for name, cells in table.fields.items()
        if re.search(r"follow|last|contact|death|cens", name, re.IGNORECASE)
        and np.mean([looks_numeric(cells[row]) for row in lacking]) > 0.5
    ]
    order = [time, *(fillers or ["OTHER"])[:1]][:: -1 if worse is sides[0] else 1]
    raise InputError(
        f"{time!r} is missing for {len(lacking):,} of the {counted(int(worse.sum()), 'sample')} "
        f"{'with' if worse is sides[0] else 'without'} the event, and leaving them out would bias "
        f"every curve. Name the column that has their times too: --time {','.join(order)}."
    )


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
