"""The screened Gaussian classifier (Li 2010), for continuous features and any number of classes."""

from typing import TYPE_CHECKING

from hdbayes.core.lazy import lazy_names

if TYPE_CHECKING:
    from hdbayes.models.gaussian.estimator import GaussianClassifier
    from hdbayes.models.gaussian.kernel import GaussianGibbs
    from hdbayes.models.gaussian.program import gaussian_program
    from hdbayes.models.gaussian.simulate import simulate_gaussian
else:
    # A default fit needs no NumPyro, and should not wait for it to load.
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = ["GaussianClassifier", "GaussianGibbs", "gaussian_program", "simulate_gaussian"]
