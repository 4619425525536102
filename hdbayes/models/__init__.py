"""The model families, one package each, and the bases that they share."""
