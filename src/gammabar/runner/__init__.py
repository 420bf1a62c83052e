"""Deciding what to build: the jobs of a config, which are out of date, and running them safely."""
