"""A text or FASTA file as a `Study` of windows."""

from pathlib import Path

import numpy as np

from hdbayes.core.errors import counted
from hdbayes.data.studies.sequences import read_sequences, window_names, windows
from hdbayes.data.studies.study import Study


def read_windows(path: Path, order: int, *, encoding: str | None = None) -> Study:
    """Every history of `order` symbols as a sample, labelled with the symbol that follows it."""
    records = read_sequences(path, encoding=encoding)
    X, y = windows(records, order)
    n_symbols = sum(len(record.symbols) for record in records)
    note = (
        f"Cut {counted(n_symbols, 'symbol')} in {counted(len(records), 'unbroken run')} into "
        f"histories of {order}, each labelled with the next symbol."
    )
    names = window_names(records, order)
    return Study(X, np.asarray(y, dtype=object), names, None, name=path.name, notes=(note,))
