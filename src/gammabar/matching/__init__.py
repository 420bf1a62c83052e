"""Matched pairs and sets, from covariates and doses. No outcome enters here.

Start at `match_pairs.match_units` for pairs, or `binary.match_sets` for a yes/no treatment.

transform         Box-Cox and other transformations of the dose
constraints       A design's settings, and which units may be paired
distances         Mahalanobis and predicted-dose distances
match_pairs       From a design to its pairs
balanced_pairs    The default design, in which balance is a constraint
multipliers       Its search for balance, for pairs and sets alike
cost_formula      Its costs, as the solvers take them
optimal           Optimal non-bipartite matching, by `compiled/` or `python_solver/`
binary/           Sets for a yes/no treatment, as minimum-cost flows
matched_sets      The result: sets, with their weights
diagnostics       Tables of covariate balance
"""
