"""From columns of labels to groups of matched sets."""

from typing import Any

import numpy as np

from gammabar.aliases import Flags
from gammabar.errors import InputError
from gammabar.inference.labels import coded, named_columns
from gammabar.inference.sets import Sample, Sets

EVERYONE = "all"
MOST_GROUPS = 100


def groups_of(sample: Sample, groups: Any) -> dict[str, Flags]:
    """Mark the sets in each group: all sets, then those with each label of each column.

    A set whose label is missing, or whose units differ in it, joins no group of that column.
    """
    found = {EVERYONE: np.ones(len(sample), dtype=bool)}
    for name, column in named_columns("groups", groups, "group").items():
        codes, labels = coded(column)
        shared = _shared_codes(sample, name, codes)
        present = np.unique(shared[shared >= 0]).tolist()
        if not present:
            raise InputError(
                f"No set has one value of {name!r} in all its units. Match exactly on it, or give "
                "a label for each set."
            )
        if len(found) + len(present) > MOST_GROUPS:
            raise InputError(
                f"{name!r} has {len(present)} values, which makes more than {MOST_GROUPS} groups. "
                "Cut a number into a few classes, or name fewer columns."
            )
        found |= {f"{name} = {labels[code]}": shared == code for code in present}
    return found


def _shared_codes(sample: Sample, name: str, codes: np.ndarray) -> np.ndarray:
    if codes.shape == (len(sample),):
        return codes
    if isinstance(sample, Sets) and codes.shape == sample.dose.shape:
        low, high = (
            end(codes[sample._units]) for end in (sample._segments.min, sample._segments.max)
        )
    elif not isinstance(sample, Sets) and codes.shape == (len(sample), 2):
        low, high = codes.T
    else:
        other = f"one for each of the {len(sample.dose)} units" if isinstance(sample, Sets) else ""
        raise InputError(
            f"The group column {name!r} has shape {codes.shape}; give a label for each of the "
            f"{len(sample)} sets, or {other or 'two for each pair'}."
        )
    return np.where(low == high, low, -1)
