"""The one table of model families. It imports none of them until one is asked for."""

from importlib import import_module
from typing import Any, NamedTuple


class Family(NamedTuple):
    """The module that exports some estimators, and the one that has their ``report_figures``."""

    module: str
    estimators: tuple[str, ...]
    plots: str | None = None

    def classes(self) -> list[Any]:
        """The estimators: at most one for each kind of outcome."""
        return [getattr(import_module(self.module), name) for name in self.estimators]


def _ours(package: str, *estimators: str, plots: bool = True) -> Family:
    module = f"hdbayes.models.{package}"
    return Family(module, estimators, f"{module}.plots" if plots else None)


#: By the name that ``--model`` takes. A model file can name only these estimators.
FAMILIES = {
    "gaussian": _ours("gaussian", "GaussianClassifier", plots=False),
    "bernoulli": _ours("binary", "BernoulliClassifier", plots=False),
    "mixture": _ours("binary", "MixtureClassifier"),
    "sequence": _ours("interactions", "SequenceClassifier", "SequenceRegressor"),
    "interactions": _ours("interactions", "InteractionClassifier", "InteractionRegressor"),
    "spike-slab": _ours("spike_slab", "SpikeSlabRegressor"),
    "bwise": _ours("bwise", "BWiseClassifier", "BWiseRegressor"),
    "panel": _ours("panel", "PanelClassifier", "PanelRegressor", "PanelSurvival"),
}


def family_by_estimator() -> dict[str, Family]:
    """Each estimator's family, by the name of its class."""
    return {name: family for family in FAMILIES.values() for name in family.estimators}
