from .classifier import PanelClassifier as PanelClassifier
from .program import (
    horseshoe_program as horseshoe_program,
    panel_program as panel_program,
    panel_survival_program as panel_survival_program,
    ridge_program as ridge_program,
)
from .regressor import PanelRegressor as PanelRegressor
from .simulate import (
    simulate_panel as simulate_panel,
    simulate_panel_survival as simulate_panel_survival,
)
from .survival import PanelSurvival as PanelSurvival
