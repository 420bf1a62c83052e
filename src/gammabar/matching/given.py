"""Pairs and sets that were formed elsewhere."""

import warnings
from collections import Counter, defaultdict

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Floats
from gammabar.errors import GammabarWarning, InputError
from gammabar.matching.sets import MatchedSets

# Why a unit is out: it has no label, it is alone, or the dose does not vary.
_REASONS = {
    "pair": (
        "in none of the given pairs",
        "its partner is not in the cohort",
        "both units of its pair have the same dose",
    ),
    "set": (
        "in none of the given sets",
        "no other unit of its set is in the cohort",
        "all units of its set have the same dose",
    ),
}


def usable_sets(labels: NDArray, dose: Floats) -> tuple[MatchedSets, dict[int, str]]:
    """The sets in which the dose varies, and why each other unit is out.

    `labels` names each unit's set, or is "" for none. Sets come in the order of their first rows.
    """
    members = defaultdict(list)
    for unit, label in enumerate(labels):
        members[label].append(unit)
    outside = members.pop("", [])
    kind = "set" if any(len(units) > 2 for units in members.values()) else "pair"
    unlabelled, alone, constant = _REASONS[kind]
    reasons, doses, usable = dict.fromkeys(outside, unlabelled), dose.tolist(), []
    for units in members.values():
        if len({doses[unit] for unit in units}) > 1:
            usable.append(units)
        else:
            reasons |= dict.fromkeys(units, alone if len(units) == 1 else constant)
    losses = "; ".join(
        f"{count} unit(s): {why}"
        for why, count in Counter(reasons.values()).items()
        if why != unlabelled
    )
    if not usable:
        raise InputError(
            f"None of the given {kind}s can be used ({losses or f'no unit has a {kind} id'})."
        )
    if losses:
        message = f"Some given {kind}s were left out ({losses})."
        warnings.warn(message, GammabarWarning, stacklevel=2)
    numbers = np.repeat(np.arange(len(usable)), [len(units) for units in usable])
    entries = np.array([unit for units in usable for unit in units])
    return MatchedSets.from_labels(entries, numbers, dose), reasons
