"""The record of one job: what it read and wrote, and the code and packages that it ran."""

import hashlib
import platform
import subprocess
import sys
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from gammabar import __version__
from gammabar.errors import InputError
from gammabar.store.files import BUNDLE, PACKAGE, RESULTS, read_json, replacing, sha256, write_json

FORMAT = 1  # of the results folder and its records
FORMAT_FILE = "format.json"
RECORDS = "provenance"


@dataclass(frozen=True)
class File:
    """A file by its portable name, with its checksum, and its address if it was downloaded."""

    path: str
    sha256: str
    url: str | None = None


@dataclass(frozen=True)
class Record:
    """What one job read, ran and wrote. docs/reference/results.md describes the fields."""

    job: str
    rule: str
    config: dict[str, Any]
    settings: dict[str, Any]
    seeds: dict[str, Any]
    inputs: list[File]
    outputs: list[File]
    code_digest: str
    code: dict[str, str]
    versions: dict[str, str]
    environment: dict[str, Any]
    warnings: list[str]

    def content(self) -> dict[str, Any]:
        return {"format": FORMAT, **asdict(self)}

    def write(self, path: Path) -> None:
        write_json(self.content(), path)

    @classmethod
    def of(cls, content: dict[str, Any]) -> "Record":
        fields = {key: value for key, value in content.items() if key != "format"}
        for key in ("inputs", "outputs"):
            fields[key] = [File(**file) for file in content[key]]
        return cls(**fields)

    @classmethod
    def read(cls, path: Path) -> "Record":
        try:
            content = read_json(path)
            check_format(content["format"], path.name)
            return cls.of(content)
        except NewerFormatError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise DamagedRecordError(path.name) from None


class DamagedRecordError(Exception):
    """A file that should be a record cannot be read as one."""


class NewerFormatError(InputError):
    """Results that this version must neither judge nor overwrite."""


def check_format(found: int, name: str) -> None:
    if found > FORMAT:
        raise NewerFormatError(
            f"{name} has format {found}, but this gammabar knows formats up to {FORMAT}. Upgrade"
            " gammabar."
        )


def stated_format(results: Path) -> int:
    """The format that a results folder states, or 0 if its file is missing or damaged."""
    try:
        return int(read_json(results / FORMAT_FILE)["format"])
    except (OSError, ValueError, KeyError, TypeError):
        return 0  # each record states its format too


def write_format_file() -> None:
    if stated_format(RESULTS) < FORMAT:
        with replacing(RESULTS / FORMAT_FILE) as staged:
            write_json({"format": FORMAT}, staged)


def record_path(results: Path, job: str) -> Path:
    return results / RECORDS / f"{job}.json"


# Packages whose version can change a result, by the name they are imported under.
PACKAGES = {
    "docx": "python-docx",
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
