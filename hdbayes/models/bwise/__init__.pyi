from .estimator import BWiseClassifier as BWiseClassifier, BWiseRegressor as BWiseRegressor
from .program import bwise_program as bwise_program
from .simulate import simulate_friedman as simulate_friedman
