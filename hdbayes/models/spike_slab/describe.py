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
from hdbayes.models.spike_slab.refits import N_FOLDS


def summarise(state: SpikeSlabState, names: NDArray | None) -> Summary:
    """The notes and tables of `SpikeSlabRegressor.summary`."""
    index, inclusion, training = state.group_index, state.inclusion, state.measurements
    ranking = np.argsort(-inclusion, kind="stable")
    likely = ranking[inclusion[ranking] > 0.5]
    n_features = len(np.unique(state.grouping.features))
    notes = [
        f"Spike-and-slab regression by {state.engine_words}, on "
        f"{counted(len(training.y), 'sample')} and {counted(n_features, 'feature')} in "
        f"{counted(len(inclusion), 'group')}.",
        f"More likely in the model than not: {listing(state.groups[likely], 10)}."
        if len(likely)
        else "No group is more likely in the model than not.",
        f"Expected number of groups in the model: {inclusion.sum():.1f}. "
        f"Intercept: {state.intercept:.4g}. Log evidence: {state.log_evidence:.2f}.",
    ]
    notes += safeguards(state)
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


def safeguards(state: SpikeSlabState) -> list[str]:
    """What `robust` did to the fit."""
    notes = []
    if state.wild:
        notes.append(
            f"{counted(len(state.wild), 'response')} lay far from the rest and from what the "
            f"features predict, so the fit pulled in row {listing(state.wild)}, counting from 0."
        )
    if state.approximation.scatter is not None:
        widening = state.widening / state.approximation.widening(state.measurements)
        notes.append(
            "Some likely features have look-alikes that could serve as well, so coefficients and "
            f"probabilities were averaged with those of {N_FOLDS} refits to part of the samples. "
            f"Intervals were made {np.sqrt(widening):.2f} times as wide, by the errors on the rest."
        )
    return notes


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
    level = rng.normal(
        state.intercept + centre @ state.coef, sigma * np.sqrt(training.intercept_share)
    )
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
    features = state.grouping.features[shown]
    return pd.DataFrame(
        {
            "group": state.groups[state.group_index[shown]].astype(str),
            "feature": _feature_names(state, names)[features],
            "mean": state.coef[features],
            "sd": state.coef_std[features],
        }
    )


def _feature_names(state: SpikeSlabState, names: NDArray | None) -> NDArray:
    return np.array([feature_label(names, index) for index in range(len(state.coef))])
