"""Plots of the binary models."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hdbayes.core.errors import InputError
from hdbayes.core.plotting import COLOURS, drawn, legend, plain, prepare, require
from hdbayes.core.types import Data
from hdbayes.models.binary import MixtureClassifier
from hdbayes.models.transformed import unwrapped


def plot_membership(model: MixtureClassifier, y: Data, *, ax: Axes | None = None) -> Axes:
    """Plot each training sample's probability of component 1, class by class.

    A sample far from the rest of its class looks like the other class, and may be mislabelled.

    Parameters
    ----------
    model : MixtureClassifier
    y : array-like of shape (n_samples,)
        The classes that the model was fitted to.
    ax : Axes, optional
    """
    model = require(unwrapped(model), MixtureClassifier, "MixtureClassifier")
    membership, labels = model.membership_, np.ravel(y)
    if len(labels) != len(membership) or not np.isin(labels, model.classes_).all():
        raise InputError(f"y must be the classes of the {len(membership)} training samples.")
    ax, start = prepare(ax), 1
    for name, colour, marker in zip(model.classes_, COLOURS, "o^", strict=False):
        own = np.sort(membership[labels == name])
        ax.scatter(start + np.arange(len(own)), own, 14, colour, marker=marker, label=plain(name))
        start += len(own)
    ax.set(xlabel="Training samples, by class", ylabel="Probability of component 1")
    ax.set_ylim(-0.04, 1.04)
    return legend(ax)


def report_figures(model: MixtureClassifier, X: Data, y: Data) -> dict[str, Figure]:
    """The report's figures by caption, beyond those that all screened models share."""
    return {"The component of each training sample": drawn(partial(plot_membership, model, y))}
