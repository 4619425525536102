"""A released notebook is copied from, so what it imported stays importable."""

from hdbayes.evaluation import plots


def test_the_imports_of_0_1_0():
    from hdbayes.evaluation.plots import bwise
    from hdbayes.evaluation.scores import calibration_table, classification_scores
    from hdbayes.outcomes import scores

    assert calibration_table is scores.calibration_table
    assert classification_scores is scores.classification_scores
    assert all(getattr(bwise, name) is getattr(plots, name) for name in bwise.__all__)
