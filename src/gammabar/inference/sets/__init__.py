"""Sensitivity analysis for matched sets larger than pairs. docs/methods/sets.md gives the formulas.

matched_sets.py   `Sets`, the data
segments.py       Sums and ranks within sets of unequal size
set_scores.py     Each unit's scores, for its outcome and for its dose
set_p_values.py   The test: it picks one of the bounds below, and builds the result
binary_bounds.py  The separable, safe and exact bounds, for a binary treatment
dose_bounds.py    The sharp and relaxed bounds, for sets with more than two doses
tree_simplex.py   The compiled solver of the relaxed bound's linear programme
set_intervals.py  Confidence limits for the effect, by inverting the test
"""
