"""The first stage: a file's bytes to a `Table` of values, ids and fields."""
