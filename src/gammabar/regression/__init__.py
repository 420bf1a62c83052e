"""Models of the dose and the outcome, given the covariates."""
