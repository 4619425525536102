"""Posterior draws in ArviZ's form, for ArviZ 0.23 and 1.x alike."""

import warnings
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from hdbayes.core.types import NDArray

Variables = Mapping[str, NDArray]


def inference_data(
    posterior: Variables,
    *,
    dims: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    sample_stats: Variables | None = None,
    log_likelihood: Variables | None = None,
    posterior_predictive: Variables | None = None,
    observed_data: Variables | None = None,
    prior: Variables | None = None,
    prior_predictive: Variables | None = None,
) -> Any:
    """Build an ``InferenceData`` (ArviZ 0.23) or a ``DataTree`` (ArviZ 1).

    Every array but the observed data starts with the axes (chain, draw). `dims` names a
    variable's other axes, and `coords` labels them.
    """
    import xarray as xr

    def dataset(variables: Variables, leading: tuple[str, ...]) -> xr.Dataset:
        arrays = {}
        for name, values in variables.items():
            unnamed = [f"{name}_dim_{axis}" for axis in range(np.ndim(values) - len(leading))]
            # A log likelihood lacks the event axes that its observations have.
            named = list((dims or {}).get(name, ()))[: len(unnamed)]
            arrays[name] = ((*leading, *named, *unnamed[len(named) :]), np.asarray(values))
        group = xr.Dataset(arrays, attrs={"inference_library": "hdbayes"})
        return group.assign_coords(
            {d: np.asarray((coords or {}).get(str(d), range(n))) for d, n in group.sizes.items()}
        )

    drawn = {
        "posterior": posterior,
        "sample_stats": sample_stats,
        "log_likelihood": log_likelihood,
        "posterior_predictive": posterior_predictive,
        "prior": prior,
        "prior_predictive": prior_predictive,
    }
    groups = {name: dataset(group, ("chain", "draw")) for name, group in drawn.items() if group}
    if observed_data:
        groups["observed_data"] = dataset(observed_data, ())
    # az.from_dict means different things in the two versions, and fails silently in one.
    if (az := _arviz()).__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def elpd_data(densities: NDArray, cases: NDArray, se: float, n_folds: int) -> Any:
    """Held-out log densities as ArviZ's ``ELPDData``. They count no effective parameters."""
    import xarray as xr

    pointwise, total = xr.DataArray(densities, {"case": cases}), float(densities.sum())
    shared = {"n_samples": 1, "n_data_points": len(cases), "warning": False, "scale": "log"}
    if (az := _arviz()).__version__.startswith("0."):  # It knows K-fold results only as "loo".
        fields = {"elpd_loo": total, "se": se, "p_loo": np.nan, **shared, "loo_i": pointwise}
        return az.ELPDData(list(fields.values()), list(fields))
    return import_module("arviz_stats.utils").ELPDDataLOOKFold(
        elpd=total, se=se, p=np.nan, good_k=None, elpd_i=pointwise, n_folds=n_folds, **shared
    )


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.x once a day.
        return import_module("arviz")
