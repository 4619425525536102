from .estimator import GaussianClassifier as GaussianClassifier
from .kernel import GaussianGibbs as GaussianGibbs
from .program import gaussian_program as gaussian_program
from .simulate import simulate_gaussian as simulate_gaussian
