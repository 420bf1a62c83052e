"""Sensitivity analysis for matched observational studies with any kind of dose."""
