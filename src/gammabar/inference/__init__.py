"""Worst-case inference on matched pairs and sets: arrays in, results out.

Start at `sensitivity.py`, which has `sensitivity_test`, `sensitivity_value` and `effect_interval`.
They hand pairs to `pairs/`, the paper's method, and larger sets to `sets/`.

===============================================  ================  ==========================
Formula                                          In the paper      File
===============================================  ================  ==========================
Outcomes less the null effect                    Section 2.1       pairs/matched_pairs.py
Gamma_i = exp(gamma |phi(high) - phi(low)|)      Equation 3        pairs/bias.py
Gamma-bar = the mean Gamma_i, solved for gamma   Proposition 3.2   pairs/bias.py
T = sum of q_i over pairs favouring the effect   Section 2.2       pairs/scores.py
The worst-case p-value                           Equation 5        pairs/p_values.py
The largest of several deviates                  Equation 7        pairs/adaptive.py
The bias at which p reaches alpha                Section 2.2       pairs/sensitivity_value.py
The effects that a test cannot reject            Section 2.1       pairs/pair_intervals.py
===============================================  ================  ==========================

Design sensitivities and slopes (Theorems 3.4 and 3.5) are in `planning/`. Beyond the paper,
`effects/` estimates effects that differ between units, and `multiple/` tests several outcomes or
subgroups. All share `inputs.py` (checks of arguments), `search.py` (roots and confidence limits)
and `results.py`.

In the code a "deviate" or `z` is (T - E(T)) / sd(T), and an "excess" is T - E(T). A "shortfall" is
how far T lies below its maximum. `log_bounds` holds log(Gamma_i). In shapes, I counts the pairs, K
the statistics and G the levels of bias.
"""
