"""From a predictor's scores to the law of an outcome, calibrated on held-out scores."""
