"""`read_study`: from a user's files to a `Study`."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hdbayes.core.columns import BLOCK_VALUES, Columns, as_columns, dense
from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.files import PathLike
from hdbayes.core.options import check_choice
from hdbayes.core.targets import require_replicates
from hdbayes.core.types import NDArray
from hdbayes.data.studies import labels as labelling
from hdbayes.data.studies.annotation import by_feature, read_annotation
from hdbayes.data.studies.notes import note_gaps, warn_of_dates
from hdbayes.data.studies.outcome import TARGETS, Labelled, Wanted, read_outcome, time_names
from hdbayes.data.studies.study import Study
from hdbayes.data.tables.cells import as_text, clean, is_missing
from hdbayes.data.tables.formats import read_sheet, read_table
from hdbayes.data.tables.grid import compact
from hdbayes.data.tables.names import find_name, tell_apart
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.sheet import join_sheet
from hdbayes.data.tables.table import Table
from hdbayes.outcomes import Classes, kind_of
from hdbayes.outcomes.events import EventValue

_SMALL = 2**21
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def read_study(
    path: PathLike,
    label: str | None = None,
    *,
    labels: PathLike | None = None,
    time: str | Sequence[str] | None = None,
    event: str | None = None,
    event_value: EventValue = None,
    competing: EventValue = None,
    covariates: Sequence[str] | None = None,
    total_column: str | None = None,
    annotation: PathLike | None = None,
    long: str | Sequence[str] | None = None,
    groups: str | None = None,
    target: str = "auto",
    classes: Sequence[str] | None = None,
    drop_classes: Sequence[str] = (),
    drop_unlabelled: bool = False,
    categorical: bool = False,
    features: Sequence[str] | None = None,
    features_in: str | None = None,
    id_column: str | None = None,
    ignore: Sequence[str] = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    worksheet: str | None = None,
    layer: str | None = None,
    check_scale: bool = True,
) -> Study:
    """Read a study as its owner saved it, or stop and say why not.

    The format is judged by content: delimited text, Excel, GCT, a GEO series matrix,
    featureCounts, h5ad, PLINK .raw or .bed, Parquet, .npy, SciPy's .npz, or Zarr. Messages name
    the command line's flags; ``--drop-unlabelled`` is `drop_unlabelled` here, and so on.

    Parameters
    ----------
    path : path
        The file of measurements.
    label : str, optional
        The column, row or field that holds the class or the response.
    labels : path, optional
        A sample sheet that holds it instead, joined by id; or a CLS file.
    time, event : str, optional
        For survival, in place of `label`: the fields that hold each sample's time, and whether
        it ended in the event. Of several times, as a list or as ``"A,B"``, each sample takes the
        first that it has.
    event_value : str, number or sequence of them, optional
        The values that mean an event, where the field's heading and words do not tell.
    competing : str, number or sequence of them, optional
        The values that mean a competing event, or "none". By default they are found.
    covariates : sequence of str, optional
        Clinical columns, of numbers or text. They go to `Study.fields`, and are not features.
    total_column : str, optional
        The column that holds each sample's total count. It goes to `Study.fields` too.
    annotation : path, optional
        Gene symbols and descriptions: a feature and its symbol a line, or a GEO platform table.
    long : str or sequence of str, optional
        For a table with one measurement a line: its columns of samples, features and values, as
        three names or as ``"SAMPLE,FEATURE,VALUE"``.
    groups : str, optional
        The column that says which samples belong together, such as a patient's.
    target : {"auto", "classes", "numbers", "binary", "survival"}
        What the label is. "auto" takes numbers for a response, unless they are few or look like
        codes; "binary" takes those with over two values. "survival" reads only `time` and `event`.
    classes, drop_classes : sequence of str, optional
        Keep only these classes; leave these out.
    drop_unlabelled : bool
        Leave out samples without a label, instead of stopping.
    categorical : bool
        Keep columns of text as features, for the models that take categories.
    features : sequence of str, optional
        For a new batch: a model's features. They orient the file, and only they must be numbers.
    features_in : {"rows", "columns"}, optional
        The orientation, where the label, the sheet or `features` do not settle it.
    id_column : str, optional
        The column that names the rows, where it is not plain.
    ignore : sequence of str
        Columns or rows that are not features, such as an age.
    delimiter, decimal, encoding : str, optional
        For text files whose dialect is not detected.
    worksheet : str, optional
        The worksheet of a workbook.
    layer : str, optional
        The matrix of an AnnData ("X", "raw", or a layer's name), or the quantity in a table that
        has several, such as MaxQuant's "iBAQ".
    check_scale : bool
        Let a fit to this `Study` take the logarithm of what look like raw counts or intensities.

    Returns
    -------
    Study
    """
    check_choice("target", target, TARGETS)
    _check_outcome_names(label, time, event, target)
    times = time_names(time) if time else []
    label, other_times = next(iter(times), label), times[1:]
    request = Request(
        Path(path),
        label=label and clean(label),
        event=event and clean(event),
        other_times=other_times,
        beside=[*_as_list(covariates or ()), *_as_list(total_column or ())],
        long=_check_long(long),
        groups=groups and clean(groups),
        features=None if features is None else list(features),
        features_in=check_choice("features_in", features_in, (None, "rows", "columns")),
        id_column=id_column,
        ignore=_as_list(ignore),
        categorical=categorical,
        delimiter=_check_delimiter(delimiter),
        decimal=check_choice("decimal", decimal, (None, ".", ",")),
        encoding=encoding,
        worksheet=worksheet,
        layer=layer,
    )
    if labels is not None:
        sheet = Request(Path(labels), request.label, request.event, other_times, request.beside)
        sheet.encoding, sheet.notes = encoding, request.notes
        request.sheet = read_sheet(sheet)
    table = read_table(request)
    samples = _join(table, request, drop_unlabelled)
    kept_classes = None if classes is None else _as_list(classes)
    wanted = Wanted(
        target, kept_classes, _as_list(drop_classes), drop_unlabelled, event_value, competing
    )
    study = _assemble(table, samples, read_outcome(table, samples, wanted, request), request)
    if annotation is not None:
        study = _annotated(study, Request(Path(annotation), encoding=encoding))
    if study.y is not None and features is None:
        _check_classes(study.y, study.samples)
    return study if check_scale else replace(study, _scale="as given")


def _as_list(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _check_outcome_names(label: str | None, time: object, event: str | None, target: str) -> None:
    if (time is None) != (event is None):
        raise InputError("Survival needs both --time and --event.")
    if label is not None and (time is not None or target == "survival"):
        raise InputError("For survival, give --time and --event in place of --label.")


def _check_long(long: str | Sequence[str] | None) -> list[str] | None:
    if long is None:
        return None
    names = [clean(name) for name in (long.split(",") if isinstance(long, str) else long)]
    if len(set(names) - {""}) != 3 or len(names) != 3:
        raise InputError(f"--long takes three columns, SAMPLE,FEATURE,VALUE, not {long!r}.")
    return names


def _check_delimiter(delimiter: str | None) -> str | None:
    delimiter = _DELIMITER_NAMES.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"delimiter must be one character, 'tab' or 'space', not {delimiter!r}.")
    return delimiter


def _join(table: Table, request: Request, drop_unlabelled: bool) -> NDArray:
    """Attach the sheet, and return the samples' ids."""
    n_samples, n_features = table.values.shape
    if not n_samples or not n_features:
        raise InputError(
            f"{request.path} holds no {'features' if n_samples else 'samples'}. Check the "
            "delimiter and the decimal mark; columns of text suit only the models that take "
            "categories (--model interactions or bwise)."
        )
    repeated = [name for name, count in Counter(table.samples or []).items() if count > 1 and name]
    if repeated:
        raise InputError(
            f"{request.path} has duplicate sample ids: {listing(repeated)}. Give each sample its "
            "own id, or name another column with --id-column."
        )
    unlisted = np.zeros(n_samples, bool)
    if request.sheet is not None:
        unlisted = join_sheet(table, request.sheet, request.field_names, request.notes)
    ids = table.samples or [str(row + 1) for row in range(n_samples)]
    samples = np.array([name or f"row {row + 1}" for row, name in enumerate(ids)], dtype=object)
    if request.sheet is not None and unlisted.any() and not drop_unlabelled:
        unused = [note for note in request.notes if re.search("but not in the|TCGA barc", note)]
        raise InputError(
            f"{request.sheet.path} lacks {counted(int(unlisted.sum()), 'sample')} of the data: "
            f"{listing(samples[unlisted], 10)}. {''.join(f'{note} ' for note in unused)}Correct "
            "the ids, or leave those samples out with --drop-unlabelled."
        )
    return samples


def _assemble(table: Table, samples: NDArray, labelled: Labelled, request: Request) -> Study:
    y, keep, outcome_fields = labelled
    features = _feature_names(table, request)
    fields = {name: cells for name, cells in table.fields.items() if name not in outcome_fields}
    for name in request.beside:
        found, cells = _find_beside(table, name, request)
        fields.pop(found, None)
        fields[name] = labelling.tidy_cells(cells, name, request)
    X = _matrix(table, features, samples[keep], keep, request)
    names = [] if features is None else list(features)
    return Study(
        X,
        y,
        samples[keep],
        features,
        groups=_read_groups(table, samples, keep, request),
        fields={name: np.array(cells, dtype=object)[keep] for name, cells in fields.items()},
        symbols=by_feature(names, table.symbols),
        descriptions=by_feature(names, table.descriptions),
        name=request.path.name,
        notes=tuple(request.notes),
        _scale=table.scale,
        _other_alleles=table.other_alleles,
        _reopen=table.reopen,
    )


def _find_beside(table: Table, name: str, request: Request) -> tuple[str, list[str]]:
    """A covariate's field. A matrix that is left on disk may hold it as a column instead."""
    if table.features is not None and find_name(clean(name), list(table.fields)) is None:
        column = np.flatnonzero(table.features == name)
        if len(column) == 1:
            values = dense(as_columns(table.values).take(column))[:, 0]
            return name, [as_text(value) for value in values.tolist()]
    found = labelling.find_field(table.fields, clean(name), request.source_of_fields)
    return found, table.fields[found]


def _annotated(study: Study, request: Request) -> Study:
    if study.features is None:
        raise InputError(f"{study.name} names no feature, so --annotation cannot apply.")
    symbols, descriptions = read_annotation(request, list(study.features))
    return replace(
        study,
        symbols=study.symbols | symbols,
        descriptions=study.descriptions | descriptions,
        notes=(*study.notes, *request.notes),
    )


def _feature_names(table: Table, request: Request) -> NDArray | None:
    if table.features is None:
        return None
    if request.features is None and table.other_alleles is None:
        warn_of_dates(table.features)
    if pd.Index(table.features).is_unique:
        return table.features
    names, repeated = tell_apart(table.features)
    request.notes.append(
        f"Found duplicate feature names: {listing(repeated)}. All are kept, and numbered in the "
        f"file's order, as in {repeated[0] + ' #2'!r}."
    )
    return np.array(names, dtype=object)


def _matrix(
    table: Table, features: NDArray | None, samples: NDArray, keep: NDArray, request: Request
) -> Any:
    """A data frame, unless the values are large and on disk, or sparse."""
    if isinstance(table.values, pd.DataFrame):
        return table.values[keep].set_axis(samples).set_axis(features, axis=1)
    rows = None if keep.all() else np.flatnonzero(keep)
    columns = Columns(as_columns(table.values).source, features, rows)
    stored = table.reopen is not None or sparse.issparse(table.values)
    if stored and (features is None or np.prod(table.values.shape) > BLOCK_VALUES):
        return columns
    assert features is not None
    if stored:
        values = dense(columns.take(np.arange(len(features))))
    else:
        values = compact(table.values, keep, np.ones(len(features), bool))
    if request.features is None:
        note_gaps(values, features, request.notes)
    if values.size <= _SMALL:  # The layout sways a fit's last digit, but a copy takes memory.
        values = np.ascontiguousarray(values)
    return pd.DataFrame(values, index=samples, columns=features, copy=False)


def _read_groups(table: Table, samples: NDArray, keep: NDArray, request: Request) -> NDArray | None:
    if request.groups is None:
        return None
    name = labelling.find_field(table.fields, request.groups, request.path)
    groups = np.array(table.fields[name], dtype=object)
    unknown = np.array([is_missing(group) for group in groups]) & keep
    if unknown.any():
        raise InputError(f"The {name!r} is missing for {listing(samples[unknown])}. Fill it in.")
    return groups[keep]


def _check_classes(y: NDArray, samples: NDArray) -> None:
    if kind_of(y) is Classes:
        remedy = "Leave it out with --drop-classes, or name those to keep with --classes."
        require_replicates(*np.unique(y, return_inverse=True), samples, remedy)
