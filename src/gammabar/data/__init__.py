"""Downloading and reading users' files, and building a cohort from them."""
