"""What a fit knows of its inputs: covariates, symbols, and the training distribution."""
