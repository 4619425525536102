"""Posterior draws in ArviZ's form, for ArviZ 0.23 and 1.x alike."""

import warnings
from collections.abc import Mapping, Sequence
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

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.x once a day.
        import arviz as az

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
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
