import numpy as np
import pandas as pd

_QUICK = {"knots": 3, "max_pairs": 1, "patience": 1, "window": 3.0, "smoothness": 0.01}
QUICK = {"BWiseRegressor": _QUICK, "BWiseClassifier": _QUICK}


def example(name, n=120):
    """A curve, a slope that differs between clinics, and two columns that do nothing."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "age": rng.uniform(20, 80, n),
            "dose": rng.uniform(0, 10, n),
            "clinic": rng.choice(["north", "south", "west"], n),
            "smoker": rng.random(n) < 0.4,
            "height": rng.normal(170, 8, n),
        }
    )
    mean = 3 * np.sin((X["age"] - 20) / 12) + X["dose"] * np.where(X["clinic"] == "south", 0.8, 0.1)
    if name == "BWiseClassifier":
        return X, np.where(mean + rng.logistic(size=n) > 2.5, "ill", "well")
    return X, mean.to_numpy() + rng.normal(0, 0.5, n)
