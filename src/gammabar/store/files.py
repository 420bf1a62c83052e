"""Paths that mean the same on every machine, checksums, JSON, and all-or-nothing writing."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the workflow and its data inside the package; a checkout has them at its root.
BUNDLE = PACKAGE / "bundle" if (PACKAGE / "bundle").is_dir() else PACKAGE.parents[1]
SNAKEFILE = str(BUNDLE / "Snakefile")
RAW = Path("data/raw")
RESULTS = Path("results")

_BUNDLED_PREFIX = "gammabar:"
_BUNDLED = ("config.yaml", "data/published.csv", "data/examples")


def portable(path: str | Path) -> str:
    """Name a file relative to the working folder, or as `gammabar:...` if gammabar ships it."""
    resolved = Path(path).resolve()
    if any(resolved.is_relative_to(BUNDLE / shipped) for shipped in _BUNDLED):
        return _BUNDLED_PREFIX + resolved.relative_to(BUNDLE).as_posix()
    # Links are kept: `results` and `data/raw` often point at a scratch disk.
    return Path(os.path.relpath(path)).as_posix()


def is_bundled(name: str) -> bool:
    return name.startswith(_BUNDLED_PREFIX)


def is_outside(name: str) -> bool:
    """Whether a portable name leaves the working folder, and so tells of the machine."""
    return name.startswith("../")


def locate(name: str, base: Path = Path()) -> Path:
    """The file that a portable name stands for, as seen from the folder `base`."""
    if is_bundled(name):
        return BUNDLE / name.removeprefix(_BUNDLED_PREFIX)
    return base / name


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_json(content: Any, path: Path) -> None:
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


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
