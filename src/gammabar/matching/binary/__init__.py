"""Optimal matched sets for a binary treatment, as minimum-cost flows."""
