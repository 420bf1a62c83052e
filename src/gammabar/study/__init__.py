"""One study, from a table to a verdict. Nothing here knows of files or of the workflow.

In the order of the work: `options/` checks the settings. `cohort.py` selects the units, with
`variables.py`, `missing.py` and `checks/`. `match.py` transforms the dose and matches. `balance.py`
assesses the match, and `population.py` counts whom it is about. `analysis/` tests the outcomes.
`model.py` defines what they hand on.
"""
