"""Quick fits of the binary models, for the contract that all estimators share."""

import numpy as np
import pandas as pd

from hdbayes.models.binary import simulate_bernoulli

QUICK = {
    "BernoulliClassifier": {"binarize": "median", "num_samples": 50, "num_chains": 2},
    # Chains this short raise a ConvergenceWarning.
    "MixtureClassifier": {
        "binarize": "median",
        "num_warmup": 8,
        "num_samples": 12,
        "num_chains": 1,
    },
}


def example(name):
    X, y, _ = simulate_bernoulli(40, 80, alpha=5.0)
    return pd.DataFrame(X).add_prefix("marker"), np.array(["control", "case"])[y]
