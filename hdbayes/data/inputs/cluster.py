"""Hand a study's matrix to Dask, so that the pass over it runs on a cluster."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.columns import BLOCK_VALUES, Columns, as_columns, dense
from hdbayes.core.errors import import_extra
from hdbayes.core.types import NDArray
from hdbayes.data.studies.study import Study


def on_dask(study: Study) -> Columns:
    """The study's matrix as a Dask array. Workers open a stored matrix themselves, by its path."""
    array = import_extra("dask.array", extra="dask", purpose="Running on a cluster")
    columns = as_columns(study.X)
    n_samples, n_features = columns.source.shape
    width = max(1, BLOCK_VALUES // n_samples)
    if study._reopen is None or isinstance(study.X, pd.DataFrame):
        return replace(columns, source=array.from_array(columns.source, (-1, width), asarray=False))
    widths = tuple(min(width, n_features - start) for start in range(0, n_features, width))
    source = array.map_blocks(
        _read_block,
        reopen=study._reopen,
        chunks=((n_samples,), widths),
        meta=np.empty((0, 0), columns.source.dtype),
    )
    return replace(columns, source=source)


def _read_block(reopen: Callable[[], Any], block_info: Any = None) -> NDArray:
    start, stop = block_info[None]["array-location"][1]
    return np.array(dense(reopen()[:, start:stop]))
