"""NA as a label of its own, as for North America or Namibia."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.columns.cells import MISSING_WORDS
from gammabar.columns.column import Column
from gammabar.columns.config_lines import config_lines
from gammabar.study.suspicions.evidence import CheckInput, Suspicion

_MOST_LISTED = 12


def check_missing_labels(study: CheckInput) -> Iterator[Suspicion]:
    """Flag NA where it may be a label, as for North America or Namibia."""
    cohort = study.cohort
    needed = [name for names in cohort.labels_for.values() for name in names]
    for column in study.named([*cohort.covariates, *cohort.subgroups, *needed]):
        count = (study.eligible & (column.word == MISSING_WORDS.index("NA"))).sum()
        labels = _text_labels(column) if count else []
        if labels and all(len(label) == 2 and label.isupper() for label in labels):
            yield Suspicion(
                f"{count} cell(s) of {column.name!r} hold 'NA', which counts as missing, though the"
                f" other labels are such as {labels[0]!r}.",
                "If it is a label, write",
                _settings_to_keep(column, "NA"),
                column.name,
            )


def missing_label_hint(column: Column, rows: NDArray[np.bool_]) -> str:
    """Write a hint on keeping rows that are missing only by a word such as NA, or ""."""
    words = column.word[rows & (column.word > 0)]
    if not words.size or not _text_labels(column):
        return ""
    word = MISSING_WORDS[np.bincount(words).argmax()]
    return (
        f" In {column.name}, {np.bincount(words).max()} cell(s) hold {word!r}; if that is a label,"
        f" write {config_lines(_settings_to_keep(column, word))}."
    )


def _text_labels(column: Column) -> list[str]:
    if not np.isnan(column.number).all() or column.yes_no() is not None:
        return []
    return sorted(dict(zip(column.labels(), column.text, strict=True)).values())[1:]


def _settings_to_keep(column: Column, word: str) -> dict[str, Any]:
    others = _text_labels(column)
    # The levels of a categorical column need not be complete.
    levels = [word, *others] if len(others) <= _MOST_LISTED else [word]
    return {"levels": {column.name: levels}, "categorical": [column.name]}
