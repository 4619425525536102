"""`read_study`: from a user's files to a `Study`."""

from collections import Counter
from collections.abc import Sequence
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
from hdbayes.data.studies import inspection
from hdbayes.data.studies import labels as labelling
from hdbayes.data.studies.study import Study
from hdbayes.data.tables.cells import clean, is_missing
from hdbayes.data.tables.formats import read_sheet, read_table
from hdbayes.data.tables.names import tell_apart
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.sheet import join_sheet
from hdbayes.data.tables.table import Table
from hdbayes.outcomes import Classes, kind_of

_MOST_NUMERIC_CLASSES = {"auto": 10, "binary": 2, "classes": np.inf, "numbers": -1}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def read_study(
    path: PathLike,
    label: str | None = None,
    *,
    labels: PathLike | None = None,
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
    groups : str, optional
        The column that says which samples belong together, such as a patient's.
    target : {"auto", "classes", "numbers", "binary"}
        What the label is. "auto" takes numbers with over ten different values for a response;
        "binary" takes numbers with over two.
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
        The column of sample ids, where it is not plain.
    ignore : sequence of str
        Columns or rows that are not features, such as an age.
    delimiter, decimal, encoding : str, optional
        For text files whose dialect is not detected.
    worksheet : str, optional
        The worksheet of a workbook.
    layer : str, optional
        The matrix of an AnnData: "X", "raw", or a layer's name.
    check_scale : bool
        Warn if the values look like raw counts or intensities. `TransformedModel` takes the
        logarithm, and stores it with the model.

    Returns
    -------
    Study
    """
    check_choice("target", target, _MOST_NUMERIC_CLASSES)
    request = Request(
        Path(path),
        label=label and clean(label),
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
        sheet = Request(Path(labels), request.label, encoding=encoding, notes=request.notes)
        request.sheet = read_sheet(sheet)
    table = read_table(request)
    samples = _join(table, request, drop_unlabelled)
    y = _read_label(table, target, request)
    keep = np.ones(len(samples), bool)
    if y is not None:
        wanted = None if classes is None else _as_list(classes)
        keep = _choose_samples(y, samples, wanted, _as_list(drop_classes), drop_unlabelled, request)
        y = y[keep]
    study = _assemble(table, samples, y, keep, request)
    if y is not None and features is None:
        _check_design(study, y)
    if check_scale and features is None and not categorical and not table.genotypes:
        inspection.inspect_scale(as_columns(study.X), known_counts=table.counts)
    return study


def _as_list(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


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
        unlisted = join_sheet(table, request.sheet, request.notes)
    ids = table.samples or [str(row + 1) for row in range(n_samples)]
    samples = np.array([name or f"row {row + 1}" for row, name in enumerate(ids)], dtype=object)
    if request.sheet is not None and unlisted.any() and not drop_unlabelled:
        unused = [note for note in request.notes if "but not in the data" in note]
        raise InputError(
            f"{request.sheet.path} lacks {counted(int(unlisted.sum()), 'sample')} of the data: "
            f"{listing(samples[unlisted], 10)}. {''.join(f'{note} ' for note in unused)}Correct "
            "the ids, or leave those samples out with --drop-unlabelled."
        )
    return samples


def _read_label(table: Table, target: str, request: Request) -> NDArray | None:
    """Text with "" for a missing class, or numbers with NaN for a missing response."""
    sheet = request.sheet
    name = sheet.label if sheet is not None and sheet.by_position else request.label
    if name is None and sheet is not None:
        raise InputError(f"Name the label's column with --label: {listing(sheet.columns, 12)}.")
    if name is None and (request.features is not None or (name := table.usual_label) is None):
        return None
    request.label = labelling.find_field(table.fields, name, sheet.path if sheet else request.path)
    cells = table.fields[request.label]
    if sum(not is_missing(cell) for cell in set(cells)) > _MOST_NUMERIC_CLASSES[target]:
        numbers = labelling.parse_numbers(cells, request.decimal, request.path)
        if numbers is not None:
            return numbers
        if target == "numbers":
            raise InputError(
                f"This model needs a numeric response, but {request.label!r} holds text "
                f"({listing(dict.fromkeys(cells), 3)}). Use a classifier for classes."
            )
    return np.array(labelling.unify_spellings(cells, request.notes), dtype=object)


def _choose_samples(
    y: NDArray,
    samples: NDArray,
    classes: list[str] | None,
    drop_classes: list[str],
    drop_unlabelled: bool,
    request: Request,
) -> NDArray:
    numeric = y.dtype.kind == "f"
    unlabelled = ~np.isfinite(y) if numeric else y == ""
    if not drop_unlabelled:
        labelling.require_labels(samples, unlabelled, request.label or "label")
    elif unlabelled.any():
        request.notes.append(f"Left out for want of a label: {listing(samples[unlabelled])}.")
    if numeric and (classes is not None or drop_classes):
        raise InputError("Classes cannot be chosen, because the label is a numeric response.")
    keep = ~unlabelled
    if not numeric:
        keep &= labelling.choose_classes(y, classes, drop_classes, request.notes)
    if not keep.any():
        raise InputError(f"No sample of {request.path} is left with a label.")
    return keep


def _assemble(
    table: Table, samples: NDArray, y: NDArray | None, keep: NDArray, request: Request
) -> Study:
    features = _feature_names(table, request)
    fields = {name: np.array(cells, dtype=object)[keep] for name, cells in table.fields.items()}
    X = _matrix(table, features, samples[keep], keep, request)
    symbols = zip([] if features is None else features, table.symbols or [], strict=False)
    return Study(
        X,
        y,
        samples[keep],
        features,
        groups=_read_groups(table, samples, keep, request),
        fields={name: cells for name, cells in fields.items() if name != request.label},
        symbols={feature: symbol for feature, symbol in symbols if not is_missing(symbol)},
        name=request.path.name,
        notes=tuple(request.notes),
        _genotypes=table.genotypes,
        _reopen=table.reopen,
    )


def _feature_names(table: Table, request: Request) -> NDArray | None:
    if table.features is None:
        return None
    if request.features is None and not table.genotypes:
        inspection.inspect_names(table.features)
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
    values = dense(columns.take(np.arange(len(features)))) if stored else table.values[keep]
    if request.features is None:
        inspection.inspect_gaps(values, features, request.notes)
    return pd.DataFrame(np.ascontiguousarray(values), index=samples, columns=features, copy=False)


def _read_groups(table: Table, samples: NDArray, keep: NDArray, request: Request) -> NDArray | None:
    if request.groups is None:
        return None
    name = labelling.find_field(table.fields, request.groups, request.path)
    groups = np.array(table.fields[name], dtype=object)
    unknown = np.array([is_missing(group) for group in groups]) & keep
    if unknown.any():
        raise InputError(f"The {name!r} is missing for {listing(samples[unknown])}. Fill it in.")
    return groups[keep]


def _check_design(study: Study, y: NDArray) -> None:
    if kind_of(y) is Classes:
        classes, codes = np.unique(y, return_inverse=True)
        remedy = "Leave it out with --drop-classes, or name those to keep with --classes."
        require_replicates(classes, codes, study.samples, remedy)
    inspection.inspect_design(study.fields, y, grouped=study.groups is not None)
