"""Quick options and small data for the shared contract suite, and the reference cases."""

import numpy as np
import pandas as pd

from hdbayes.models.spike_slab import SpikeSlabRegressor
from hdbayes.models.spike_slab.problem import Hyperparameters
from tests.helpers import reference

QUICK = {"SpikeSlabRegressor": {"num_samples": 50, "num_chains": 2}}

#: The groups of `example`'s columns.
GROUPS = ["dose", "age", "age", "site", "site", "site", "dose", "weight"]
AS_MEASURED = {"fit_intercept": False, "standardize": False, "robust": False}


def example(name="SpikeSlabRegressor"):
    rng = np.random.default_rng(0)
    columns = [f"{group}_{index}" for index, group in enumerate(GROUPS)]
    X = pd.DataFrame(rng.normal(2.0, np.linspace(0.5, 3, 8), (40, 8)), columns=columns)
    return X, (5 + 2 * X["dose_0"] - 0.5 * X["dose_6"] + 0.5 * rng.normal(size=40)).to_numpy()


class Case:
    """A small problem whose exact and EP answers are known."""

    def __init__(self, name):
        self.known = next(c for c in reference("spike_slab")["cases"] if c["name"] == name)
        arrays = (np.array(self.known[key]) for key in ("X", "y", "groups", "X_new"))
        self.X, self.y, self.groups, self.X_new = arrays
        prior = np.array(self.known["prior_inclusion"])
        self.hyper = Hyperparameters(self.known["noise_var"], self.known["slab_var"], prior)

    def fit(self, **options):
        options = self.hyper._asdict() | AS_MEASURED | options
        return SpikeSlabRegressor(self.groups, **options).fit(self.X, self.y)
