"""Choosing a test and a sample size by simulation, before outcomes are seen.

Start at `questions.py`, which has the public functions.

==========================================  =======================  =====================
Quantity                                    In the paper             File
==========================================  =======================  =====================
Design sensitivity, gamma* and Gamma-bar*   Theorem 3.4, equation 6  design_sensitivity.py
Bahadur-Rosenbaum slope                     Theorem 3.5              design_sensitivity.py
Relative efficiency, a ratio of slopes      Corollary 3.6            grids.py
Both quantities, for an adaptive test       Theorem 4.2              grids.py
Power and sample size                       Sections 3.4 and 4.2     power.py
Type I errors                               Theorems 3.1 and 4.1     grids.py
Sample splitting                            Appendix C.2             splitting.py
Dose-response and binary models             Section 3.4, C.1         models.py
==========================================  =======================  =====================

`streams.py` gives random numbers, `samples.py` turns them into studies, and `answers.py` has the
results. The studies are tested by the code in `inference/pairs/`, as real ones are.
"""
