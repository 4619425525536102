"""Panels for a number or a time to an event: a model of all the features, projected onto a few."""

from typing import TYPE_CHECKING

from hdbayes.core.lazy import lazy_names

if TYPE_CHECKING:
    from hdbayes.models.panel.program import panel_program, panel_survival_program
    from hdbayes.models.panel.regressor import PanelRegressor
    from hdbayes.models.panel.simulate import simulate_panel, simulate_panel_survival
    from hdbayes.models.panel.survival import PanelSurvival
else:
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = [
    "PanelRegressor",
    "PanelSurvival",
    "panel_program",
    "panel_survival_program",
    "simulate_panel",
    "simulate_panel_survival",
]
