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
    "matplotlib": "matplotlib",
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
# These count once a job has the kernels' loader. Whether it then imports them depends on a cache.
_KERNELS, _COMPILERS = "gammabar.matching.compiled.library", ("llvmlite", "numba")
_CODE = (".py", ".html", ".css")


def package_files() -> dict[str, str]:
    """The sha256 of each source file and template, by its path inside the package."""
    files = (path for path in sorted(PACKAGE.rglob("*")) if path.suffix in _CODE)
    return {path.relative_to(PACKAGE).as_posix(): sha256(path) for path in files}


@cache
def files_at_start() -> dict[str, str]:
    """As this process first saw them: an edit made since must leave its results out of date."""
    return package_files()


def remember_state() -> None:
    """Look up what every record states, so that processes forked from this one need not."""
    files_at_start()
    _git_state()
    for package in (*PACKAGES.values(), *_COMPILERS):
        installed_version(package)


def workflow_files() -> dict[str, str]:
    """The sha256 of the Snakefile and of each rule file."""
    files = [BUNDLE / "Snakefile", *sorted((BUNDLE / "workflow").rglob("*.smk"))]
    return {path.relative_to(BUNDLE).as_posix(): sha256(path) for path in files}


def source_files() -> dict[str, str]:
    return package_files() | workflow_files()


def loaded(files: dict[str, str]) -> dict[str, str]:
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


def digest_of(files: dict[str, str]) -> str:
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
    names += _COMPILERS if _KERNELS in sys.modules else ()
    return {name: installed_version(name) for name in names}


def environment() -> dict[str, str | bool | None]:
    """Facts that a record states, but that do not make a result out of date."""
    commit, modified = _git_state()
    return {
        "gammabar": __version__,
        "python": platform.python_version(),
        "git_commit": commit,
        "git_modified": modified,
    }


@cache
def _git_state() -> tuple[str | None, bool]:
    stamp = BUNDLE / "COMMIT"  # written into a wheel when it is built
    if stamp.is_file():
        commit, *rest = stamp.read_text().split()
        return commit, bool(rest)
    if not (BUNDLE / ".git").exists():
        return None, False
    command = [
        "git",
        "--no-optional-locks",
        "-C",
        str(BUNDLE),
        "status",
        "--porcelain=v2",
        "--branch",
        "-uno",
    ]
    try:
        lines = subprocess.run(
            command, capture_output=True, text=True, check=True
        ).stdout.splitlines()
    except (OSError, subprocess.CalledProcessError):
        return None, False
    return lines[0].split()[-1], any(not line.startswith("#") for line in lines)
