"""A saved model and a new file, brought together for ``predict`` and ``validate``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from hdbayes.cli.console import Console
from hdbayes.cli.flags import NONE, reading_options
from hdbayes.cli.options import Reading
from hdbayes.core.columns import in_memory
from hdbayes.core.errors import InputError
from hdbayes.core.features import require_width
from hdbayes.data import Study, read_study
from hdbayes.data.inputs.batch import first_symbol, line_up
from hdbayes.data.studies.sequences import read_windows
from hdbayes.models.transformed import unwrapped
from hdbayes.outcomes import Classes, kind_of
from hdbayes.saving import load


def open_model(path: Path, console: Console) -> Any:
    """Load a model, and repeat what its fit said of not having converged."""
    model = load(path)
    for doubt in model.fitted.diagnostics:
        console.warn(f"When this model was fitted: {doubt}")
    return model


def read_batch(
    model: Any,
    file: Path,
    reading: Reading,
    console: Console,
    *,
    allow_absent: bool,
    groups: str | None = None,
    marker: str | None = None,
) -> tuple[Study, Study]:
    """The study as it was read, and with only the model's features, under the model's names."""
    inputs = model.fitted.inputs
    features, traits, kind = inputs.needed, model.traits, model.kind
    if traits.sequences and kind is Classes and features is None:
        study = read_windows(file, model.n_features_in_, encoding=reading.encoding)
        console.note(f"Read {study}")
        return study, study
    if allow_absent and not traits.selects:
        name = type(unwrapped(model)).__name__
        raise InputError(f"{name} needs all its features, so --allow-absent cannot apply.")
    transform, options = inputs.transform, reading_options(reading)
    if reading.event_value is None and hasattr(model, "baseline_"):
        options["event_value"] = model.baseline_.coding
    needed = [] if features is None else list(features)
    beside = [*inputs.covariate_keys, *[marker] * (marker not in needed)]
    study = read_study(
        file,
        features=[*needed, *map(first_symbol, inputs.symbols.values())],
        covariates=[name for name in beside if isinstance(name, str)],
        total_column=transform.total_column if transform and features is not None else None,
        groups=None if groups == NONE else groups,
        target=kind.target,
        categorical=traits.categorical,
        **options,
    )
    console.note(f"Read {study}")
    if inputs.design.batch in options["ignore"]:
        study = replace(
            study, fields={k: v for k, v in study.fields.items() if k != inputs.design.batch}
        )
    if study.y is not None and not issubclass(kind, kind_of(study.y)):
        raise InputError(f"The model predicts {kind.target}, so give it {kind.flags}.")
    if features is None or study.features is None:
        require_width(model, study.X.shape[1])
        console.note("Features were matched by position, since the model or the file names none.")
        return study, study if traits.selects else replace(study, X=in_memory(study.X))
    X, notes = line_up(study, features, inputs.symbols, allow_absent=allow_absent)
    for note in notes:
        console.note(note)
    return study, replace(study, X=X)
