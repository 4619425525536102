"""What the shared contract suite needs to know of this family."""

import pandas as pd

from hdbayes.models.panel import simulate_panel, simulate_panel_survival

QUICK = {name: {"k": 5} for name in ("PanelClassifier", "PanelRegressor", "PanelSurvival")}


def example(name="PanelRegressor"):
    simulate = simulate_panel_survival if name == "PanelSurvival" else simulate_panel
    X, y, _ = simulate(50, 80, n_active=3, effect=1.0)
    if name == "PanelClassifier":
        y = pd.qcut(y, 3, ["a", "b", "c"]).astype(str)
    return pd.DataFrame(X).add_prefix("gene "), y
