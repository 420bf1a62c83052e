"""A result's ancestry as a tree."""

import json
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from gammabar.files.places import is_outside
from gammabar.provenance.archive import ResultsFolder
from gammabar.provenance.records import File, Record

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
