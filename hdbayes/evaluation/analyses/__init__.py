"""What a reviewer asks of a study, beyond the scores of its model."""
