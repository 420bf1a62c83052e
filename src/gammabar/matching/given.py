"""Pairs that were formed elsewhere."""

import warnings
from collections import Counter, defaultdict

import numpy as np
from numpy.typing import NDArray

from gammabar.errors import GammabarWarning, InputError
from gammabar.matching.edges import Floats, Indices

_IN_NO_PAIR = "in none of the given pairs"


def usable_pairs(labels: NDArray, dose: Floats) -> tuple[Indices, dict[int, str]]:
    """The (lower dose, higher dose) units of each whole pair, and why each other unit is out."""
    members = defaultdict(list)
    for unit, label in enumerate(labels):
        members[label].append(unit)
    reasons = dict.fromkeys(members.pop("", []), _IN_NO_PAIR)
    pairs = []
    for units in members.values():
        if len(units) == 1:
            reasons[units[0]] = "its partner is not in the cohort"
        elif dose[units[0]] == dose[units[1]]:
            reasons |= dict.fromkeys(units, "both units of its pair have the same dose")
        else:
            pairs.append(sorted(units, key=dose.__getitem__))
    losses = "; ".join(
        f"{count} unit(s): {why}"
        for why, count in Counter(reasons.values()).items()
        if why != _IN_NO_PAIR
    )
    if not pairs:
        raise InputError(
            f"None of the given pairs can be used ({losses or 'no unit has a pair id'})."
        )
    if losses:
        warnings.warn(f"Some given pairs were left out ({losses}).", GammabarWarning, stacklevel=2)
    return np.array(pairs), reasons
