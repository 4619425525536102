"""Cross-validation, scores, decisions, checks of a new batch, plots and the report."""
