"""A fitted model for people and for ArviZ."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from hdbayes.core.errors import counted, listing
from hdbayes.core.features import feature_label
from hdbayes.core.posterior import inference_data
from hdbayes.core.summary import Summary
from hdbayes.core.types import NDArray
from hdbayes.models.spike_slab.posterior import Approximation, Draws
from hdbayes.models.spike_slab.problem import Training

if TYPE_CHECKING:
    from hdbayes.models.spike_slab.estimator import SpikeSlabRegressor


def summarise(
    model: "SpikeSlabRegressor", training: Training, posterior: Approximation | Draws
) -> Summary:
    """The notes and tables of `SpikeSlabRegressor.summary`."""
    index, inclusion = model.group_index_, model.inclusion_
    ranking = np.argsort(-inclusion, kind="stable")
    likely = ranking[inclusion[ranking] > 0.5]
    engine = "Gibbs sampling" if isinstance(posterior, Draws) else "expectation propagation"
    notes = [
        f"Spike-and-slab regression by {engine}, on {counted(len(training.y), 'sample')} and "
        f"{counted(len(index), 'feature')} in {counted(len(inclusion), 'group')}.",
        f"More likely in the model than not: {listing(model.groups_[likely], 10)}."
        if len(likely)
        else "No group is more likely in the model than not.",
        f"Expected number of groups in the model: {inclusion.sum():.1f}. "
        f"Intercept: {model.intercept_:.4g}. Log evidence: {model.log_evidence_:.2f}.",
    ]
    if not model.converged_:
        notes.append("The fit did not converge, so these figures are rough.")
    groups = pd.DataFrame(
        {
            "group": model.groups_.astype(str),
            "features": np.bincount(index),
            "prior": model.prior_inclusion_,
            "probability": inclusion,
        }
    )
    tables = {
        "Groups, by probability of inclusion": groups.iloc[ranking].reset_index(drop=True),
        "Hyperparameters": _hyperparameter_table(model, training),
    }
    if len(likely):
        tables["Coefficients of the likely groups"] = _coefficient_table(model)
    return Summary(notes, tables)


def export_draws(
    model: "SpikeSlabRegressor", training: Training, posterior: Approximation | Draws, seed: int
) -> Any:
    """The draws of `SpikeSlabRegressor.to_arviz`, with each sample's log likelihood."""
    rng = np.random.default_rng(seed)
    if isinstance(posterior, Draws):
        coef, included = posterior.coef, posterior.included
    else:
        coef, included = posterior.draw(rng, (model.num_chains, model.num_samples))
    centre, noise_sd = training.X.mean(axis=0) * training.centred, np.sqrt(model.noise_variance_)
    level = rng.normal(
        training.offset, noise_sd * np.sqrt(training.intercept_share), coef.shape[:2]
    )
    fitted = level[..., None] + coef @ (training.X - centre).T
    # Integers, because ArviZ cannot take quantiles of booleans, nor a density of a constant.
    variables = {"coef": coef, "included": included.astype(np.int32)}
    if training.centred:
        variables["intercept"] = level - coef @ centre
    return inference_data(
        variables,
        dims={"coef": ["feature"], "included": ["group"], "y": ["sample"]},
        coords={"feature": _feature_names(model), "group": model.groups_},
        log_likelihood={"y": stats.norm.logpdf(training.y, fitted, noise_sd)},
        observed_data={"y": training.y},
    )


def _hyperparameter_table(model: "SpikeSlabRegressor", training: Training) -> pd.DataFrame:
    by_group = np.ptp(model.prior_inclusion_) > 0
    return pd.DataFrame(
        {
            "name": ["noise variance", "slab variance", "mean " * int(by_group) + "inclusion"],
            "value": [model.noise_variance_, model.slab_variance_, model.prior_inclusion_.mean()],
            "source": ["learned" if value is None else "given" for value in training.fixed],
        }
    )


def _coefficient_table(model: "SpikeSlabRegressor") -> pd.DataFrame:
    probability = model.inclusion_[model.group_index_]
    order = np.lexsort((model.group_index_, -probability))
    shown = order[probability[order] > 0.5]
    return pd.DataFrame(
        {
            "group": model.groups_[model.group_index_[shown]].astype(str),
            "feature": _feature_names(model)[shown],
            "mean": model.coef_[shown],
            "sd": model.coef_std_[shown],
        }
    )


def _feature_names(model: "SpikeSlabRegressor") -> NDArray:
    names = getattr(model, "feature_names_in_", None)
    return np.array([feature_label(names, index) for index in range(model.n_features_in_)])
