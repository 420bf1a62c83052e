"""Regressions of the dose and the outcome on the covariates, for the design and for adjustment.

Start at `adjustment.py`. Its models are built from `terms.py`, which `selection.py` picks among
the `candidates.py` and `least_squares.py` fits. `strength.py` serves the benchmarks.
"""
