"""Codes for "refused" or "don't know" that pass for amounts, such as 7, 99, 7777 or -9."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gammabar.columns.cells import DATES
from gammabar.columns.numerals import plain
from gammabar.study.suspicions.evidence import Evidence, Suspicion

_LONG_CODE = re.compile(r"9+[5-9]|9{2,}\.9+|7{2,}|8{2,}|6{3,}|5{4,}")
_MOST_CODES = 6


def suspect(evidence: Evidence) -> Iterator[Suspicion]:
    for column in evidence.quantities:
        if column.unit == DATES:
            continue
        values, counts = np.unique(evidence.values(column), return_counts=True)
        codes = _codes_among(values, counts)
        if codes.any():
            listed, rest = [plain(code) for code in values[codes].tolist()], values[~codes]
            yield Suspicion(
                f"The column {column.name!r} has {' and '.join(listed)} in {counts[codes].sum()}"
                f" row(s), far from its other values ({rest[0]:g} to {rest[-1]:g}). They count as"
                " amounts, but look like codes for refused or unknown.",
                "If so, write",
                {"missing_codes": {column.name: listed}},
                column.name,
            )


def _codes_among(values: NDArray[np.float64], counts: NDArray[np.intp]) -> NDArray[np.bool_]:
    low = _far_out(-values[::-1], counts[::-1], negated=True) or _negative_codes(values, counts)
    high = _far_out(values[low:], counts[low:])
    inner = slice(low, len(values) - high)
    high += _above_a_scale(values[inner], counts[inner])
    places = np.arange(len(values))
    return (places < low) | (places >= len(values) - high)


def _far_out(values: NDArray[np.float64], counts: NDArray[np.intp], negated: bool = False) -> int:
    """How many of the highest values are codes of two digits or more, beyond a wide gap."""
    found = 0
    for many in range(1, min(_MOST_CODES, len(values) - 2) + 1):
        code, top = float(values[-many]), values[-many - 1]
        if not _LONG_CODE.fullmatch(plain(code)):
            break
        gap, spread, rows = code - top, top - values[0], counts[-many:].sum()
        # A long tail may end in 99 by chance, but its last values lie far apart, and come once.
        abrupt = gap > 4 * (top - values[:-many][-5:][0])
        times = (0.25 if abrupt else 0.5) if rows > 1 else (1 if abrupt else 2)
        wide = gap > times * spread or (negated and top <= 0)
        piled = counts[-many] >= 5 * max(counts[-many - 1], 1) and gap > spread / 5
        if wide or piled:
            found = many
    return found


def _negative_codes(values: NDArray[np.float64], counts: NDArray[np.intp]) -> int:
    """How many of the lowest values are codes such as -1 or -9, in a column of no other sign."""
    codes, rest = values[values < 0], values[values >= 0]
    if not 0 < len(codes) <= _MOST_CODES or len(rest) < 2:
        return 0
    if -codes[0] == rest[-1]:  # a scale with two sides
        return 0
    if not all(code in range(-9, 0) or _LONG_CODE.fullmatch(plain(-code)) for code in codes):
        return 0
    # Changes and scores run through zero without a break, and thin out below it.
    gap, most = rest[0] - codes[-1], counts[: len(codes)].max()
    apart = gap > 2 and gap > min(3 * (rest[:5][-1] - rest[0]), rest[-1] - rest[0])
    measured = (rest != rest.round()).mean() > 0.5
    piled = most >= 3 and (measured or codes[-1] <= -7 or (most >= 5 and rest[0] > 0))
    return len(codes) if apart or piled else 0


def _above_a_scale(values: NDArray[np.float64], counts: NDArray[np.intp]) -> int:
    """How many of the highest values are 7, 8 or 9, past a gap above answers such as 1 to 5."""
    if len(values) < 3 or values[0] not in (0, 1):
        return 0
    steps = int((values == values[0] + np.arange(len(values))).cumprod().sum())
    codes, top = values[steps:], values[steps - 1]
    if steps < 2 or not codes.size or not np.isin(codes, (7, 8, 9)).all():
        return 0
    last, before = counts[steps - 1], counts[steps - 2]
    if counts[steps:].sum() > counts.sum() / 3:
        return 0
    # A count thins out before it has gaps. A scale stops while it is still well filled.
    decay = min(last / before, 1.0)
    expected = sum(last * decay**step for step in range(1, int(codes[0] - top)))
    return len(codes) if expected >= 7 or (steps == 2 and counts.sum() >= 20 and last >= 3) else 0
