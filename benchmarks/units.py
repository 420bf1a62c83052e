"""Simulated units with covariates that predict the dose."""

import numpy as np
import pandas as pd

COVARIATES = [f"x{number}" for number in range(1, 8)]


def simulated_units(count: int, width: int = len(COVARIATES)) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    covariates = rng.normal(size=(count, width))
    dose = 0.2 * covariates.sum(axis=1) + rng.normal(size=count)
    outcome = 0.3 * dose + covariates[:, 0] + rng.normal(size=count)
    names = [f"x{number + 1}" for number in range(width)]
    return pd.DataFrame(covariates, columns=names).assign(dose=dose, outcome=outcome)
