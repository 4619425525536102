"""Quick options and small data for the shared contract suite."""

import numpy as np
import pandas as pd

NAMES = ("SequenceClassifier", "SequenceRegressor", "InteractionClassifier", "InteractionRegressor")

# At order 1 the checks' tables share a few compiled shapes, whatever their width.
QUICK = {name: {"order": 1, "num_warmup": 15, "num_samples": 10, "num_chains": 2} for name in NAMES}
# The classifiers take the default engine through the suite, and the regressors the sampler.
QUICK |= {name: QUICK[name] | {"engine": "gibbs"} for name in NAMES if name.endswith("Regressor")}


def example(name):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.choice(list("abc"), (60, 3)), columns=["early", "middle", "late"])
    signal = 3 * (X["late"] == "a").to_numpy() - 1 + rng.normal(size=60)
    return X, signal if name.endswith("Regressor") else np.where(signal > 0, "high", "low")
