"""Paths that mean the same on every machine."""

import os
from pathlib import Path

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
