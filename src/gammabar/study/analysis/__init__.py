"""The analysis of a matched study.

`tables.py` lists the result tables and computes each on demand. Their rows come from the module
of the same name, which works on a `Specification`: one outcome under one link and one kappa.
`average_effects.py` holds the estimators behind `effects.py`, and `doubts.py` the warnings that
stand beside a verdict.
"""
