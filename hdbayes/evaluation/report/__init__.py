"""One self-contained HTML page about a validated model."""

from hdbayes.evaluation.report.page import write_report

__all__ = ["write_report"]
