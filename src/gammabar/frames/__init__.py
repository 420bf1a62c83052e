"""A study from a data frame: `match`, and `analyze`."""
