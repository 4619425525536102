"""Expectation propagation: a Gaussian approximation of the posterior, in place of a chain."""
