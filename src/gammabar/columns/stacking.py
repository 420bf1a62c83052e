"""One column from the parts that several files, or the two sides of wide pairs, hold."""

from collections.abc import Sequence

import numpy as np

from gammabar.columns.cells import DATES
from gammabar.columns.column import BLANK_CELL, Column
from gammabar.columns.names import fold
from gammabar.errors import InputError


def stacked(parts: Sequence[Column]) -> Column:
    """Concatenate the parts of a column, from several files or both sides of wide pairs.

    A value label that another part writes as text gets its code.
    """
    cells = {key: np.concatenate([getattr(part, key) for part in parts]) for key in BLANK_CELL}
    number, text = cells["number"], cells["text"]
    labels = {code: label for part in parts for code, label in part.value_labels.items()}
    for part in parts:
        for code, label in part.value_labels.items():
            if fold(label) != fold(labels[code]):
                raise InputError(
                    f"The code {code:g} of {part.name!r} is labelled {label!r} in one place and"
                    f" {labels[code]!r} in another. Recode one, so that they can be stacked."
                )
    codes = {fold(label): code for code, label in labels.items()}
    for row in np.flatnonzero(np.isnan(number) & (text != "")) if codes else ():
        if fold(text[row]) in codes:
            number[row], text[row] = codes[fold(text[row])], None
    doubts = [part.doubt for part in parts if part.doubt]
    units = {part.unit: part.file[0] for part in parts if not np.isnan(part.number).all()}
    # A workbook holds 12% as 0.12, so only a currency may meet plain numbers.
    if len(units.keys() - {""}) > 1 or (len(units) > 1 and units.keys() & {DATES, "%"}):
        found = " but ".join(f"{unit or 'numbers'} in {file}" for unit, file in units.items())
        doubts.append(f"The column {parts[0].name!r} holds {found}. Write them alike.")
    return parts[0].with_fields(
        cells
        | {
            "doubt": doubts[0] if doubts else "",
            "value_labels": labels,
            "text_labels": {k: v for part in parts for k, v in part.text_labels.items()},
            "order": parts[0].order if len({part.order for part in parts}) == 1 else (),
            "unit": max(part.unit for part in parts),
            "was_text": any(part.was_text for part in parts),
        }
    )
