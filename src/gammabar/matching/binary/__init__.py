"""Optimal matched sets for a yes/no treatment, as minimum-cost flows.

match_sets       From a design to its sets. Start here
set_design       The settings that only such a treatment allows
groups           The treated and the controls, and the propensity score
links            The cost of linking a treated unit to a control
flows            The networks, and their solution with OR-Tools
balanced_sets    The default design, in which balance is a constraint
"""
