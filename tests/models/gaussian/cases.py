"""What the shared contract suite needs to know of this family."""

import numpy as np
import pandas as pd

from hdbayes.models.gaussian import simulate_gaussian

QUICK = {"GaussianClassifier": {"k": 5, "num_samples": 200, "num_chains": 2}}

#: Li's (2010) model, with nothing added.
PAPER = {"panel": "top", "covariance": "diagonal", "tail_df": np.inf, "calibrate": False}


def example(name="GaussianClassifier"):
    X, y, _ = simulate_gaussian(45, 30, 3, ratio=0.2)
    return pd.DataFrame(X).add_prefix("gene "), np.array(["a", "b", "c"])[y]
