"""The size of an effect that may differ between units, and of a plausible bias.

average.py         `average_effect`: averages, risk differences and effect ratios
estimands.py       The contrasts whose ratio it estimates
studentized.py     Its test statistic, with normal and sign-flip reference distributions
attributable.py    `attributable_effect`: the number of events that the treatment caused
effect_results.py  The results of those two
benchmarking.py    `benchmark_covariates`: the bias that a measured covariate would cause
smoothing.py       An exploratory dose-response curve
"""
