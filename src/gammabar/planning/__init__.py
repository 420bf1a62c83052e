"""Choosing a test and a sample size before outcomes are seen."""
