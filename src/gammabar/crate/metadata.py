"""What a crate says of itself: RO-Crate 1.2 metadata for programs, and a README for people."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import quote

from gammabar.crate.checking import CHECKSUMS, LEFT_OUT, METADATA, SOFTWARE
from gammabar.crate.contents import Contents, CrateFile
from gammabar.crate.privacy import Disclosure
from gammabar.provenance.records import Record

README = "README.md"
_SPECIFICATION = "https://w3id.org/ro/crate/1.2"
_NO_LICENCE = "No licence is given. Ask the authors before reusing these files."
_MEDIA_TYPES = {
    ".bib": "application/x-bibtex",
    ".csv": "text/csv",
    ".html": "text/html",
    ".json": "application/json",
    ".md": "text/markdown",
    ".pdf": "application/pdf",
    ".png": "image/png",
    ".tex": "application/x-tex",
    ".yaml": "application/yaml",
    ".yml": "application/yaml",
}
Entity = dict[str, Any]


@dataclass(frozen=True)
class WrittenFile:
    size: int
    sha256: str


def title_of(contents: Contents) -> str:
    jobs = (record.job.split("/") for record in contents.records)
    names = dict.fromkeys(job[1] for job in jobs if job[0] in ("studies", "planning"))
    return "gammabar results" + (f": {', '.join(names)}" if names else "")


def metadata(
    contents: Contents, written: Mapping[str, WrittenFile], title: str, licence: str | None
) -> Entity:
    """The content of `ro-crate-metadata.json`."""
    files = {path: _file(entry, written.get(path)) for path, entry in contents.entries.items()}
    ids = {name: files[place]["@id"] for name, place in contents.places.items()}
    actions = [_action(record, ids) for record in contents.records]
    programs = {entity["@id"]: entity for entity in map(_software, contents.records)}
    is_link = bool(licence and licence.startswith(("https://", "http://")))
    root = {
        "@id": "./",
        "@type": "Dataset",
        "name": title,
        "description": (
            "Results of a sensitivity analysis for matched observational studies, with the record"
            " of each job and the config. `gammabar audit` verifies them."
        ),
        "datePublished": date.today().isoformat(),
        "license": {"@id": licence} if is_link else licence or _NO_LICENCE,
        "hasPart": _links(files[path]["@id"] for path in written),
        "mentions": _links(action["@id"] for action in actions),
    }
    descriptor = {
        "@id": METADATA,
        "@type": "CreativeWork",
        "about": {"@id": "./"},
        "conformsTo": {"@id": _SPECIFICATION},
    }
    terms = {"@id": licence, "@type": "CreativeWork", "name": licence, "description": "The licence"}
    graph = [descriptor, root, *files.values(), *actions, *programs.values(), *[terms] * is_link]
    return {"@context": f"{_SPECIFICATION}/context", "@graph": graph}


def _links(ids: Iterable[str]) -> Entity | list[Entity]:
    """References to entities. RO-Crate writes a single one without a list."""
    links = [{"@id": name} for name in ids]
    return links[0] if len(links) == 1 else links


def _file(entry: CrateFile, written: WrittenFile | None) -> Entity:
    entity = {
        "@id": quote(entry.path),
        "@type": "File",
        "name": entry.path,
        "description": f"{entry.role}. {entry.disclosure.value}.",
        "encodingFormat": _MEDIA_TYPES.get(
            PurePosixPath(entry.path).suffix.lower(), "application/octet-stream"
        ),
        "sha256": written.sha256 if written else entry.sha256,
    }
    if written:
        entity["contentSize"] = str(written.size)
    else:
        entity["@id"], entity["localPath"] = LEFT_OUT + entity["@id"], entry.path
        entity["conditionsOfAccess"] = f"Not in this crate. {entry.reason}."
    if entry.disclosure is not Disclosure.NONE:
        entity["keywords"] = "individual-level data"
    if entry.url:
        entity["contentUrl"] = entry.url
    return entity


def _software(record: Record) -> Entity:
    version, commit = record.environment["gammabar"], record.environment["git_commit"]
    version += f"+{commit[:12]}" if commit else ""
    return {
        "@id": SOFTWARE + quote(version),
        "@type": "SoftwareApplication",
        "name": "gammabar",
        "version": version,
    }


def _action(record: Record, ids: Mapping[str, str]) -> Entity:
    return {
        "@id": f"#job/{quote(record.job)}",
        "@type": "CreateAction",
        "name": record.job,
        "description": f"A job of the rule {record.rule}.",
        "instrument": {"@id": _software(record)["@id"]},
        "object": _links(ids[file.path] for file in record.inputs),
        "result": _links(ids[file.path] for file in record.outputs),
    }


def about_individuals(contents: Contents) -> Iterator[tuple[Disclosure, list[str]]]:
    """The packed files that tell of individuals, by kind."""
    packed = [entry for entry in contents.entries.values() if not entry.reason]
    for disclosure in Disclosure:
        paths = sorted(entry.path for entry in packed if entry.disclosure is disclosure)
        if paths and disclosure is not Disclosure.NONE:
            yield disclosure, paths


def readme(contents: Contents, title: str) -> str:
    lines = [
        f"# {title}",
        "",
        f"An RO-Crate: `{METADATA}` describes each file. `results/provenance/` records how each",
        "result was made. To check that nothing was altered, run either of these in this folder:",
        "",
        "    gammabar audit",
        f"    sha256sum --check {CHECKSUMS}",
        "",
        "## Files about individuals",
        "",
    ]
    for disclosure, paths in about_individuals(contents):
        lines += [f"{disclosure.value}:", "", *(f"- `{path}`" for path in paths), ""]
    lines += ["Every other file holds settings or summaries. A summary of few units can still"]
    lines += ["identify them.", ""]
    if left_out := [entry for entry in contents.entries.values() if entry.reason]:
        lines += ["## Left out", "", *(f"- `{e.path}`: {e.reason}." for e in left_out), ""]
    return "\n".join(lines)
