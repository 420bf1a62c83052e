"""Worst-case inference on matched pairs: arrays in, results out."""
