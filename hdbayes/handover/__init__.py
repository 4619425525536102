"""A panel for people without Python: a JSON document, an R script, or an offline page."""
