"""A result's ancestry as a tree."""

import json
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from gammabar.files.places import is_outside
from gammabar.provenance.archive import Archive
from gammabar.provenance.records import File, Record

_SHORT, _WIDTH = 12, 100


def lineage(archive: Archive, name: str, *, discreet: bool = False) -> str:
    """The tree of one result. A job that appears twice is spelled out once.

    A `discreet` tree names no folder outside the project, since pages are passed on.
    """
    record = archive.makers[name]
    file = next(file for file in record.outputs if file.path == name)
    facts = record.environment
    commit = facts["git_commit"] or "unknown"
    changes = " with uncommitted changes" if facts["git_modified"] else ""
    footer = f"gammabar {facts['gammabar']}, commit {commit}{changes}, Python {facts['python']}"
    return "\n".join([*_branch(archive, [file], set(), discreet), "", footer])


def tracer(archive: Archive, find: Callable[[str], Path]) -> Callable[[str], tuple[str, str]]:
    """For a page: from what `find` takes to the result's name and its tree."""

    def trace(file: str) -> tuple[str, str]:
        name = archive.name_of(find(file))
        return name, lineage(archive, name, discreet=True)

    return trace


def _branch(archive: Archive, files: list[File], seen: set[str], discreet: bool) -> Iterator[str]:
    """Files from one job, or one source file."""
    for file in files:
        yield f"{_shown(file.path, discreet)}  (sha256 {file.sha256[:_SHORT]})"
    record = archive.makers.get(files[0].path)
    if record is None:
        if files[0].url:
            yield f"from {files[0].url}"
        return
    if record.job in seen:
        yield f"made by rule {record.rule} (see above)"
        return
    seen.add(record.job)
    yield from _description(record, discreet)
    groups: dict[str, list[File]] = {}
    for file in record.inputs:
        maker = archive.makers.get(file.path)
        groups.setdefault(maker.job if maker else file.path, []).append(file)
    for index, group in enumerate(groups.values(), start=1):
        first, *rest = _branch(archive, group, seen, discreet)
        last = index == len(groups)
        yield ("└─ " if last else "├─ ") + first
        yield from (("   " if last else "│  ") + line for line in rest)


def _shown(value: Any, discreet: bool) -> Any:
    if isinstance(value, dict):
        return {key: _shown(item, discreet) for key, item in value.items()}
    if isinstance(value, list):
        return [_shown(item, discreet) for item in value]
    is_hidden = discreet and isinstance(value, str) and is_outside(value)
    return f"…/{Path(value).name}" if is_hidden else value


def _description(record: Record, discreet: bool) -> Iterator[str]:
    versions = "".join(f", {package} {version}" for package, version in record.versions.items())
    yield f"made by rule {record.rule}: code {record.code_digest[:_SHORT]}{versions}"
    for title, values in (("seeds", record.seeds), ("settings", _shown(record.settings, discreet))):
        if text := ", ".join(
            f"{key}={_brief(value)}" for key, value in values.items() if value not in (None, [], {})
        ):
            yield from _wrapped(f"{title}: {text}")


def _brief(value: Any) -> str:
    """Long values, and the empty keys of a mapping, stay in the record itself."""
    if isinstance(value, dict):
        value = {key: item for key, item in value.items() if item not in (None, [], {})}
    text = (
        value if isinstance(value, str) else json.dumps(value, ensure_ascii=False).replace('"', "")
    )
    return text if len(text) <= 160 else text[:60] + "..."


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
