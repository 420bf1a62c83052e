"""Other libraries' errors, as messages that name the file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from gammabar.errors import InputError


@contextmanager
def reading_as(kind: str, name: str) -> Iterator[None]:
    """Turn any error of a library that reads files into an InputError that names the file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"{name} is cut off, damaged or not a {kind} file ({error}).") from None


@contextmanager
def within_memory(name: str) -> Iterator[None]:
    """Turn a MemoryError into an InputError that names the file."""
    try:
        yield
    except MemoryError:
        raise InputError(
            f"There is not enough memory to read {name}. Allow more, or keep only the rows and"
            " columns that the study needs."
        ) from None
