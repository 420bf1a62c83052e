"""The code and packages behind a result."""

import hashlib
import platform
import subprocess
import sys
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from gammabar import __version__
from gammabar.files.digest import sha256
from gammabar.files.places import BUNDLE, PACKAGE

# Packages whose version can change a result, by the name they are imported under.
PACKAGES = {
    "jinja2": "jinja2",
    "llvmlite": "llvmlite",
    "matplotlib": "matplotlib",
    "numba": "numba",
    "numpy": "numpy",
    "ortools": "ortools",
    "pandas": "pandas",
    "PIL": "pillow",
    "pyarrow": "pyarrow",
    "pyreadstat": "pyreadstat",
    "python_calamine": "python-calamine",
    "rdata": "rdata",
    "scipy": "scipy",
    "statsmodels": "statsmodels",
}
_CODE = (".py", ".html", ".css")


def package_files() -> dict[str, str]:
    """The sha256 of each source file and template, by its path inside the package."""
    files = (path for path in sorted(PACKAGE.rglob("*")) if path.suffix in _CODE)
    return {path.relative_to(PACKAGE).as_posix(): sha256(path) for path in files}


def workflow_files() -> dict[str, str]:
    """The sha256 of the Snakefile and of each rule file."""
    files = [BUNDLE / "Snakefile", *sorted((BUNDLE / "workflow").rglob("*.smk"))]
    return {path.relative_to(BUNDLE).as_posix(): sha256(path) for path in files}


def loaded_code(files: dict[str, str]) -> dict[str, str]:
    """Those of `files` that this process imported, with the templates that lie beside them.

    Asking the interpreter is exact, where a list of each step's modules would go out of date.
    """
    modules = (
        module
        for name, module in list(sys.modules.items())
        if name.startswith(("gammabar", "__main__"))
    )
    paths = {Path(getattr(module, "__file__", None) or "").resolve() for module in modules}
    folders = {path.parent for path in paths}
    return {
        name: digest
        for name, digest in files.items()
        if PACKAGE / name in paths
        or (not name.endswith(".py") and (PACKAGE / name).parent in folders)
    }


def combined_digest(files: dict[str, str]) -> str:
    listing = "".join(f"{digest}  {name}\n" for name, digest in sorted(files.items()))
    return hashlib.sha256(listing.encode()).hexdigest()


@cache
def installed_version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


def loaded_versions() -> dict[str, str]:
    names = [name for module, name in PACKAGES.items() if module in sys.modules]
    return {name: installed_version(name) for name in names}


def current_environment() -> dict[str, str | bool | None]:
    """Facts that a record states, but that do not make a result out of date."""
    commit, modified = _git_state()
    return {
        "gammabar": __version__,
        "python": platform.python_version(),
        "git_commit": commit,
        "git_modified": modified,
    }


def _git_state() -> tuple[str | None, bool]:
    """gammabar's commit, and whether there are uncommitted changes."""
    stamp = BUNDLE / "COMMIT"  # written into a wheel when it is built
    if stamp.is_file():
        commit, *rest = stamp.read_text().split()
        return commit, bool(rest)
    if not (BUNDLE / ".git").exists():
        return None, False
    git = ["git", "--no-optional-locks", "-C", str(BUNDLE)]
    command = [*git, "status", "--porcelain=v2", "--branch", "-uno"]
    try:
        lines = subprocess.run(
            command, capture_output=True, text=True, check=True
        ).stdout.splitlines()
    except (OSError, subprocess.CalledProcessError):
        return None, False
    return lines[0].split()[-1], any(not line.startswith("#") for line in lines)
