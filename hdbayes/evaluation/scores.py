"""Where the notebooks of release 0.1.0 found these two, for programs that were copied from them."""

from hdbayes.outcomes.scores import calibration_table, classification_scores

__all__ = ["calibration_table", "classification_scores"]
