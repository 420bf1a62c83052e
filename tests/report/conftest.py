import warnings

import numpy as np
import pandas as pd
import pytest

import gammabar as gb

NASTY = r"$x$ \y{ <script>alert(1)</script> 50% a_b & é 年 `|*[a](b) @c <!-- /study -->"


@pytest.fixture(scope="session")
def nasty():
    return NASTY


@pytest.fixture(scope="session")
def people():
    """`pressure` rises by 2 for each unit of log `dose`, and `score` by 3 with the treatment."""
    rng = np.random.default_rng(5)
    age, income, noise = rng.normal(size=(3, 240))
    log_dose = 0.4 * age + rng.normal(size=240)
    treated = 0.7 * age + rng.logistic(size=240) > 1
    return pd.DataFrame(
        {
            "age": age,
            "income": income,
            "sex": rng.choice(["f", "m"], 240),
            "dose": np.exp(log_dose),
            "treated": treated.astype(int),
            "taken": 2 * treated + rng.normal(size=240),
            "pressure": 2 * log_dose + age + 4 * noise,
            "score": 3 * treated + age + 3 * noise,
            "event": (2 * treated + noise > 1).astype(int),
        }
    )


@pytest.fixture(scope="session")
def study(people):
    """Matches and analyses at two levels of bias. Warnings are kept in the results, not raised."""

    made = {}

    def study(outcome, dose, table=None, analysis=(), **design):
        if table is not None:
            return make(outcome, dose, table, analysis, design)
        if (key := repr([outcome, dose, analysis, design])) not in made:
            made[key] = make(outcome, dose, people, analysis, design)
        return made[key]

    def make(outcome, dose, table, analysis, design):
        design = {"covariates": ["age", "income"]} | design
        options = {"gamma_bar": [1, 2], "effects": {"method": "normal"}} | dict(analysis)
        with warnings.catch_warnings(action="ignore"):
            found = gb.match(table, dose=dose, **design)
            if outcome is None:
                return found
            results = found.analyze(outcome, **options)
            _ = results.notes  # computes every table
        return results

    return study


@pytest.fixture(scope="session")
def doses(study):
    return study("pressure", "dose", transform="log")


@pytest.fixture(scope="session")
def pairs(study):
    return study("score", "treated")


@pytest.fixture(scope="session")
def full(study):
    return study("score", "treated", controls="full")


@pytest.fixture(scope="session")
def labelled(study, people):
    names = {"age": NASTY, "dose": NASTY + "z", "pressure": "_" + NASTY, "score": NASTY + "y"}
    outcomes = [names["pressure"], names["score"]]
    table = people.rename(columns=names)
    return study(outcomes, names["dose"], table, covariates=[NASTY, "income"], title=NASTY)
