"""The paper's method: sensitivity analysis for matched pairs with any kind of dose.

In the order of an analysis:

matched_pairs.py      `Pairs`, and the outcomes less the null effect (Section 2.1)
gaps.py               Absolute differences within pairs, and their ranks (Section 3.2)
bias.py               Gamma_i and Gamma-bar (equations 1 and 3, Proposition 3.2)
scores.py             The scores q_i of each statistic (Section 3.2, Appendix B)
score_names.py        From a name such as "dose_u" to its scores
p_values.py           The worst-case p-value (equation 5)
adaptive.py           The adaptive test (equation 7, Appendix D.5)
exact_tails.py        Exact and saddlepoint p-values, in place of the normal approximation
sensitivity_value.py  The bias at which p reaches alpha (Section 2.2), and its amplification
pair_intervals.py     Confidence limits for the effect, by inverting the test

`sets/` extends the method, and reuses its bias model, scores and adaptive test.
"""
