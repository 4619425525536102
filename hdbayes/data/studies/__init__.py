"""The second stage: a table, with its sheet and labels, to a `Study`."""
