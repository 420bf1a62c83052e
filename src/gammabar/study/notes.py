"""A study's warnings, kept with its results."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from gammabar.errors import GammabarWarning, ValidityWarning


@dataclass(frozen=True)
class Note:
    """A stored warning. `undermines` marks one that may invalidate a finding."""

    text: str
    undermines: bool = False

    def warn(self) -> None:
        warnings.warn(
            self.text, ValidityWarning if self.undermines else GammabarWarning, stacklevel=2
        )


def distinct(notes: Iterable[Note]) -> list[Note]:
    return list(dict.fromkeys(notes))


def labelled(notes: Iterable[Note]) -> Iterator[str]:
    """A line for each note, with those that undermine a finding first."""
    for note in sorted(distinct(notes), key=lambda note: not note.undermines):
        yield f"{'Warning' if note.undermines else 'Note'}: {note.text}"


@contextmanager
def noting(notes: list[Note], *, stacklevel: int | None = 1) -> Iterator[None]:
    """Add the block's warnings to `notes`. New ones are raised too, unless `stacklevel` is None."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GammabarWarning)
        yield
    for warning in caught:
        if issubclass(warning.category, GammabarWarning):
            note = Note(str(warning.message), issubclass(warning.category, ValidityWarning))
            if note in notes:
                continue
            notes.append(note)
        if stacklevel is not None:
            warnings.warn(warning.message, stacklevel=stacklevel + 2)


@contextmanager
def captured_warnings(category: type[Warning]) -> Iterator[list[str]]:
    """Collect the block's warnings of one category as text, and let the others through."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GammabarWarning)
        yield texts
    for warning in caught:
        if issubclass(warning.category, category):
            texts.append(str(warning.message))
        else:
            warnings.warn(warning.message, stacklevel=3)
