"""A fitted model for people and for ArviZ."""

from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.errors import counted, listing
from hdbayes.core.features import feature_label
from hdbayes.core.posterior import inference_data
from hdbayes.core.summary import Summary
from hdbayes.core.types import NDArray
from hdbayes.models.arviz_groups import CASE, normal_groups
from hdbayes.models.spike_slab.posterior import Draws, SpikeSlabState


def summarise(state: SpikeSlabState, names: NDArray | None) -> Summary:
    """The notes and tables of `SpikeSlabRegressor.summary`."""
    index, inclusion, training = state.group_index, state.inclusion, state.measurements
    ranking = np.argsort(-inclusion, kind="stable")
    likely = ranking[inclusion[ranking] > 0.5]
    notes = [
        f"Spike-and-slab regression by {state.engine_words}, on "
        f"{counted(len(training.y), 'sample')} and {counted(len(index), 'feature')} in "
        f"{counted(len(inclusion), 'group')}.",
        f"More likely in the model than not: {listing(state.groups[likely], 10)}."
        if len(likely)
        else "No group is more likely in the model than not.",
        f"Expected number of groups in the model: {inclusion.sum():.1f}. "
        f"Intercept: {state.intercept:.4g}. Log evidence: {state.log_evidence:.2f}.",
    ]
    if (widening := state.widening / state.approximation.widening(training)) > 1.001:
        notes.append(
            "Some likely features have look-alikes that could serve as well, so their "
            "probabilities may be overstated. Intervals were made "
            f"{np.sqrt(widening):.2f} times as wide, to match the errors on held-out samples."
        )
    if not state.converged:
        notes.append("The fit did not converge, so these figures are rough.")
    groups = pd.DataFrame(
        {
            "group": state.groups.astype(str),
            "features": np.bincount(index),
            "prior": state.approximation.hyper.inclusion,
            "probability": inclusion,
        }
    )
    tables = {
        "Groups, by probability of inclusion": groups.iloc[ranking].reset_index(drop=True),
        "Hyperparameters": _hyperparameter_table(state),
    }
    if len(likely):
        tables["Coefficients of the likely groups"] = _coefficient_table(state, names)
    return Summary(notes, tables)


def export_draws(
    state: SpikeSlabState, names: NDArray | None, shape: tuple[int, int], X: NDArray, y: NDArray
) -> Any:
    """The draws of `SpikeSlabRegressor.to_arviz`, with the groups that describe `X` and `y`."""
    rng, posterior = np.random.default_rng(state.seed), state.posterior
    training = state.measurements
    if isinstance(posterior, Draws):
        coef, included = posterior.coef, posterior.included
    else:
        coef, included = posterior.draw(rng, shape)
    centre = training.X.mean(axis=0) * training.centred
    sigma = np.full(coef.shape[:2], np.sqrt(state.approximation.hyper.noise_variance))
    level = rng.normal(training.offset, sigma * np.sqrt(training.intercept_share))
    # Integers, because ArviZ cannot take quantiles of booleans, nor a density of a constant.
    variables = {"coef": coef, "included": included.astype(np.int32)}
    if training.centred:
        variables["intercept"] = level - coef @ centre
    if np.isfinite(df := state.approximation.noise_df(training)):
        variables["sigma"] = sigma = sigma * np.sqrt(df / rng.chisquare(df, sigma.shape))
    return inference_data(
        variables,
        dims={"coef": ["feature"], "included": ["group"], "y": [CASE]},
        coords={"feature": _feature_names(state, names), "group": state.groups},
        **normal_groups(level[..., None] + coef @ (X - centre).T, sigma[..., None], y, state.seed),
    )


def _hyperparameter_table(state: SpikeSlabState) -> pd.DataFrame:
    noise, slab, inclusion = state.approximation.hyper
    by_group = np.ptp(inclusion) > 0
    return pd.DataFrame(
        {
            "name": ["noise variance", "slab variance", "mean " * int(by_group) + "inclusion"],
            "value": [noise, slab, inclusion.mean()],
            "source": [
                "learned" if value is None else "given" for value in state.measurements.fixed
            ],
        }
    )


def _coefficient_table(state: SpikeSlabState, names: NDArray | None) -> pd.DataFrame:
    probability = state.inclusion[state.group_index]
    order = np.lexsort((state.group_index, -probability))
    shown = order[probability[order] > 0.5]
    return pd.DataFrame(
        {
            "group": state.groups[state.group_index[shown]].astype(str),
            "feature": _feature_names(state, names)[shown],
            "mean": state.coef[shown],
            "sd": state.coef_std[shown],
        }
    )


def _feature_names(state: SpikeSlabState, names: NDArray | None) -> NDArray:
    return np.array([feature_label(names, index) for index in range(len(state.coef))])
