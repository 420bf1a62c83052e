"""Large studies, matched stratum by stratum. The thresholds are lowered to keep them small."""

import numpy as np
import pytest
from support import people

import gammabar as gb
from gammabar.study import match as parts

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning")
ROLES = {"id": "person", "dose": "cigarettes", "covariates": ["age", "sex", "site"]}
PEOPLE = people(400).assign(site=np.repeat(list("abcdefg"), [120, 100, 60, 40, 40, 30, 10]))


@pytest.fixture(autouse=True)
def _small_limits(monkeypatch):
    monkeypatch.setattr(parts, "MOST_UNITS_TOGETHER", 300)
    monkeypatch.setattr(parts, "FEWEST_UNITS_TO_SPLIT", 200)
    monkeypatch.setattr(parts, "FEWEST_UNITS_IN_PART", 80)


def partners(match):
    return {frozenset(ids) for _, ids in match.sets.groupby("set")["id"]}


def test_a_large_stratum_is_matched_as_a_study_of_its_own():
    whole = gb.match(PEOPLE, **ROLES, exact="site")
    alone = gb.match(PEOPLE.query("site == 'a'"), **ROLES)
    assert partners(alone) <= partners(whole)
    assert whole.data.groupby("set").site.nunique().max() == 1
    assert sorted([*whole.sets["id"], *whole.unmatched["id"]]) == PEOPLE.person.tolist()


def test_neither_row_order_nor_labels_change_the_parts():
    renamed = PEOPLE.assign(site=PEOPLE.site.map(dict(zip("abcdefg", "zaybxcw", strict=True))))
    assert partners(gb.match(renamed[::-1], **ROLES, exact="site")) == partners(
        gb.match(PEOPLE, **ROLES, exact="site")
    )


def test_a_stratum_with_one_dose_is_listed_as_unmatched():
    table = PEOPLE.assign(cigarettes=PEOPLE.cigarettes.where(PEOPLE.site != "b", 5))
    match = gb.match(table, **ROLES, exact="site")
    assert set(table.person[table.site == "b"]) <= set(match.unmatched["id"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "The study has 400 units, more than the 300 .* applies to each stratum"),
        ({"exact": "all"}, "The largest exact stratum has 400"),
        ({"exact": "site", "pairs": 50}, "matching.pairs concerns all strata"),
    ],
)
def test_the_limit_applies_to_a_stratum(keys, message):
    with pytest.raises(gb.InputError, match=message):
        gb.match(PEOPLE.assign(all=1), **ROLES, **keys)
