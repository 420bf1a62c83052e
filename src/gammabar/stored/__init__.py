"""A study's objects to and from its result files."""
