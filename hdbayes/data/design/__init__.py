"""What a study says of its own design, and the right action for each thing that is found."""
