"""Writing files so that none is ever seen half-written."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SUFFIX = ".partial"


def staging_path(path: Path) -> Path:
    """A hidden name beside `path`, so that the final rename stays on one file system."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".{path.name}.{os.getpid()}{_SUFFIX}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write to the path given; it becomes `path` only if the block succeeds."""
    staged = staging_path(path)
    try:
        yield staged
        staged.replace(path)
    finally:
        staged.unlink(missing_ok=True)


def remove_leftovers(folder: Path) -> None:
    """Delete what killed jobs left behind."""
    for path in folder.rglob(f".*{_SUFFIX}"):
        path.unlink(missing_ok=True)
