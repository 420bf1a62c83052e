"""A results folder seen through its records: what has changed since, and how each result was
made.
"""

import json
import os
import textwrap
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gammabar.errors import InputError
from gammabar.store.files import RESULTS, is_outside, locate, sha256
from gammabar.store.records import (
    FORMAT_FILE,
    RECORDS,
    DamagedRecordError,
    File,
    Record,
    check_format,
    installed_version,
    package_files,
    stated_format,
    workflow_files,
)

_PREFIX = f"{RESULTS}/"
_UNRECORDED = (RECORDS, "logs", "README.md", FORMAT_FILE)


@dataclass(frozen=True)
class Discrepancy:
    """Something that differs from a record. An `absent` source could not be checked at all."""

    text: str
    absent: bool = False


class ResultsFolder:
    """A results folder with its records. `producers` maps each result to the record of its job.

    The folder may have been moved or renamed: `results/` in a record means this folder.
    """

    def __init__(self, folder: Path = RESULTS) -> None:
        self.folder = folder
        self.records: dict[str, Record] = {}
        self.damaged: list[Path] = []
        self._digests: dict[str, str | None] = {}
        check_format(stated_format(folder), str(folder))
        # Jobs that run meanwhile remove their records, which only `os.walk` tolerates.
        paths = (Path(at, name) for at, _, names in os.walk(folder / RECORDS) for name in names)
        for path in sorted(path for path in paths if path.suffix == ".json"):
            try:
                record = Record.read(path)
                self.records[record.job] = record
            except DamagedRecordError:
                self.damaged.append(path)
            except FileNotFoundError:
                continue
        self.producers = {
            file.path: record for record in self.records.values() for file in record.outputs
        }

    @classmethod
    def containing(cls, path: Path) -> "ResultsFolder":
        """The results folder that is at `path`, or above it."""
        plain, whole = Path(os.path.normpath(path)), Path(os.path.abspath(path))
        # A relative folder keeps this machine's paths out of messages.
        outward = [] if ".." in plain.parts else [plain, *plain.parents]
        for folder in (*outward, whole, *whole.parents):
            if (folder / FORMAT_FILE).is_file() or (folder / RECORDS).is_dir():
                return cls(folder)
        raise InputError(f"There is no results folder at {whole}. `gammabar run` makes one.")

    def name_of(self, path: Path) -> str:
        """A file's name in the records."""
        return (RESULTS / os.path.relpath(path, self.folder)).as_posix()

    def path_of(self, name: str) -> Path:
        """Where the file that a record names is now."""
        if name.startswith(_PREFIX):
            return self.folder / name.removeprefix(_PREFIX)
        return locate(name, self.project)

    @property
    def project(self) -> Path:
        """The folder that the workflow ran in."""
        return self.folder.parent if self.folder.name not in ("", "..") else self.folder / ".."

    def digest(self, name: str) -> str | None:
        if name not in self._digests:
            path = self.path_of(name)
            self._digests[name] = sha256(path) if path.is_file() else None
        return self._digests[name]

    @cached_property
    def _code(self) -> dict[str, str]:
        return package_files() | workflow_files()

    def discrepancies(self, record: Record) -> list[Discrepancy]:
        """How files, code and packages differ from a record now."""
        return self.file_discrepancies(record) + self.software_discrepancies(record)

    def file_discrepancies(self, record: Record) -> list[Discrepancy]:
        found = []
        for file in record.outputs:
            if (now := self.digest(file.path)) != file.sha256:
                found.append(Discrepancy(f"{file.path} {'was edited' if now else 'is missing'}"))
        return found + list(filter(None, map(self._input_discrepancy, record.inputs)))

    def software_discrepancies(self, record: Record) -> list[Discrepancy]:
        found = [
            Discrepancy(f"the code in {name} has changed") for name in self.changed_code(record)
        ]
        for package, then in record.versions.items():
            if (now := installed_version(package)) != then:
                found.append(Discrepancy(f"{package} was {then} and is now {now}"))
        return found

    def changed_code(self, record: Record) -> list[str]:
        return [name for name, digest in record.code.items() if self._code.get(name) != digest]

    def _input_discrepancy(self, file: File) -> Discrepancy | None:
        now = self.digest(file.path)
        if now is None and not file.path.startswith(_PREFIX):
            return Discrepancy(f"{file.path} is not here", absent=True)
        if now == file.sha256:
            return None
        return Discrepancy(f"its input {file.path} {'has changed' if now else 'is missing'}")

    def upstream(self, records: Iterable[Record]) -> list[Record]:
        """These records and all that they depend on, each once."""
        seen = {record.job: record for record in records}
        pending = list(seen.values())
        while pending:
            for file in pending.pop().inputs:
                if (producer := self.producers.get(file.path)) and producer.job not in seen:
                    seen[producer.job] = producer
                    pending.append(producer)
        return list(seen.values())

    def in_order(self) -> list[Record]:
        """Every record, each after those that it depends on."""
        return sorted(self.records.values(), key=lambda record: len(self.upstream([record])))

    def unrecorded(self) -> Iterator[str]:
        """Files that look like results, but that no record accounts for."""
        for path in sorted(self.folder.rglob("*")):
            parts = path.relative_to(self.folder).parts
            hidden = parts[0] in _UNRECORDED or any(part.startswith(".") for part in parts)
            if path.is_file() and not hidden and self.name_of(path) not in self.producers:
                yield self.name_of(path)


_SHORT, _WIDTH = 12, 100


def lineage(results: ResultsFolder, name: str, *, hide_folders: bool = False) -> str:
    """Draw how a result was made, as a tree. A job that appears twice is spelled out once.

    `hide_folders` hides those outside the project, for pages that are passed on.
    """
    record = results.producers[name]
    file = next(file for file in record.outputs if file.path == name)
    facts = record.environment
    commit = facts["git_commit"] or "unknown"
    changes = " with uncommitted changes" if facts["git_modified"] else ""
    footer = f"gammabar {facts['gammabar']}, commit {commit}{changes}, Python {facts['python']}"
    return "\n".join([*_branch(results, [file], set(), hide_folders), "", footer])


def tracer(results: ResultsFolder, find: Callable[[str], Path]) -> Callable[[str], tuple[str, str]]:
    """Make a function that gives a page each file's full name and lineage."""

    def trace(file: str) -> tuple[str, str]:
        name = results.name_of(find(file))
        return name, lineage(results, name, hide_folders=True)

    return trace


def _branch(
    results: ResultsFolder, files: list[File], seen: set[str], hide_folders: bool
) -> Iterator[str]:
    """The lines for the files of one job, or for one source file."""
    for file in files:
        yield f"{_shown(file.path, hide_folders)}  (sha256 {file.sha256[:_SHORT]})"
    record = results.producers.get(files[0].path)
    if record is None:
        if files[0].url:
            yield f"from {files[0].url}"
        return
    if record.job in seen:
        yield f"made by rule {record.rule} (see above)"
        return
    seen.add(record.job)
    yield from _description(record, hide_folders)
    groups: dict[str, list[File]] = {}
    for file in record.inputs:
        producer = results.producers.get(file.path)
        groups.setdefault(producer.job if producer else file.path, []).append(file)
    for index, group in enumerate(groups.values(), start=1):
        first, *rest = _branch(results, group, seen, hide_folders)
        last = index == len(groups)
        yield ("└─ " if last else "├─ ") + first
        yield from (("   " if last else "│  ") + line for line in rest)


def _shown(value: Any, hide_folders: bool) -> Any:
    if isinstance(value, dict):
        return {key: _shown(item, hide_folders) for key, item in value.items()}
    if isinstance(value, list):
        return [_shown(item, hide_folders) for item in value]
    is_hidden = hide_folders and isinstance(value, str) and is_outside(value)
    return f"…/{Path(value).name}" if is_hidden else value


def _description(record: Record, hide_folders: bool) -> Iterator[str]:
    versions = "".join(f", {package} {version}" for package, version in record.versions.items())
    yield f"made by rule {record.rule}: code {record.code_digest[:_SHORT]}{versions}"
    for title, values in (
        ("seeds", record.seeds),
        ("settings", _shown(record.settings, hide_folders)),
    ):
        if text := ", ".join(
            f"{key}={_brief(value)}" for key, value in values.items() if value not in (None, [], {})
        ):
            yield from _wrapped(f"{title}: {text}")


def _brief(value: Any) -> str:
    """A setting in short: without empty keys, and cut off if it is long."""
    if isinstance(value, dict):
        value = {key: item for key, item in value.items() if item not in (None, [], {})}
    text = (
        value if isinstance(value, str) else json.dumps(value, ensure_ascii=False).replace('"', "")
    )
    return text if len(text) <= 160 else text[:60] + "..."


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
