"""Sphinx settings. Build with ``sphinx-build -W docs docs/_build``."""

from hdbayes import __version__
from hdbayes.models.protocol import PanelModel

project = "hdbayes"
author = "The hdbayes developers"
copyright = "2026, the hdbayes developers"
release = __version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.mathjax", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "results"]  # The results are included by the pages that cite them.
html_theme = "furo"
html_title = "hdbayes"

default_role = "literal"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,ClassifierMixin,RegressorMixin,_MetadataRequester,"
    "MCMCKernel,StepKernel,Reparam,tuple,BaseException",
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
myst_enable_extensions = ["amsmath", "dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # The notebooks are stored with their outputs, and the tests run them.

_HOOKS = set(dir(PanelModel)) - {"summary", "formula"} | {"keeps_samples"}


def _skip(app, what, name, member, skip, options):
    """Leave out our own hooks, scikit-learn's routing, and fields that a docstring lists."""
    if what == "class" and name in _HOOKS:
        return True
    routing = name.startswith("set_") and name.endswith("_request")
    return True if routing or (member.__doc__ or "").startswith("Alias for field") else None


def setup(app):
    app.connect("autodoc-skip-member", _skip)
