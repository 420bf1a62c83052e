"""Building a cohort in the tests of the reader, and following the advice in its warnings."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from support import STUDY

from gammabar.config.parsing import merged, parse, read_mapping
from gammabar.config.sources import CohortRequest
from gammabar.errors import GammabarWarning, ValidityWarning
from gammabar.readers.read_sources import read_cohort

CASES = Path(__file__).with_name("cases")


class Outcome(NamedTuple):
    built: object
    notes: list[str]
    doubts: list[str]


def built_with_warnings(settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        built = read_cohort(CohortRequest.model_validate(settings))
    assert all(issubclass(warning.category, GammabarWarning) for warning in caught)
    doubts = [str(w.message) for w in caught if issubclass(w.category, ValidityWarning)]
    return Outcome(built, [str(w.message) for w in caught if str(w.message) not in doubts], doubts)


def from_table(table, **settings):
    """Of a frame, or of text, saved as people.csv in the current folder."""
    text = table if isinstance(table, str) else table.to_csv(index=False)
    Path("people.csv").write_text(text, encoding="utf-8")
    return built_with_warnings(STUDY | settings)


def case(name):
    """The cohort's settings in a config under tests/cases."""
    path = CASES / f"{name}.yaml"
    (settings,) = read_mapping(path)["studies"].values()
    for source in filter(None, (settings, settings.get("pair_list"))):
        source["data"] = str(path.with_name(source["data"]))
    calipers = settings.pop("matching", {}).get("calipers", {})
    return settings | {"numbers_for": {"matching.calipers": list(calipers)}}


def contents(built):
    """All that the analysis will see. Only the matched units count, where the match is given."""
    roles = {**built.units.roles, **built.outcomes.roles}
    ids, found = np.array(built.units.ids), {}
    rows = np.arange(len(ids))
    if "pair" in roles:
        labels = roles.pop("pair")["pair"]
        rows = np.array(sorted(np.flatnonzero(labels != ""), key=ids.__getitem__))
        found["sets"] = {frozenset(ids[labels == label]) for label in labels[rows]}
    found |= {
        name: cells[rows].tolist() for named in roles.values() for name, cells in named.items()
    }
    return found | {"ids": ids[rows].tolist()}


def followed(settings, messages, confirm=False):
    """The settings with the config lines that the messages name."""
    for message in messages:
        mend, _, confirmation = message.partition(". If the data are right as they are, write ")
        lines = confirmation[:-1] if confirm else re.split("write |choice: ", mend)[-1]
        given = parse(re.sub(r" and (\w+: )", r"\n\1", lines), "advice")
        if confirm and isinstance(given["confirmed"], dict):
            for key, columns in given["confirmed"].items():
                columns += settings.get("confirmed", {}).get(key, [])
        settings = merged(settings, given)
    return settings
