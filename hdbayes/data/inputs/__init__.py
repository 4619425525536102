"""The last stage: a study to the inputs of a model."""
