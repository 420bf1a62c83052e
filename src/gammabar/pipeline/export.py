"""Packing results for a journal as an RO-Crate (specification 1.2).

`contents_of` decides what goes in and what is only described. `pack` writes that, with metadata
for programs and a README for people.
"""

import json
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import chdir
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import quote

from gammabar.config.loading import Origin
from gammabar.errors import InputError
from gammabar.pipeline.audit import CHECKSUMS, LEFT_OUT, METADATA, SOFTWARE
from gammabar.pipeline.privacy import Disclosure, Relocation, disclosure_of, disclosure_of_record
from gammabar.store.files import RESULTS, is_bundled, is_outside, locate, sha256, write_json
from gammabar.store.lineage import ResultsFolder
from gammabar.store.records import FORMAT, FORMAT_FILE, Record, record_path

_NOT_ASKED = "Raw data are left out unless asked for"
_PRIVATE = "It tells of individuals"
_NAMES_A_FOLDER = "It names a folder of the machine that made it"


@dataclass(frozen=True)
class CrateFile:
    """A file of the crate, with its bytes or where they are. One left out has a `reason`."""

    path: str
    role: str
    disclosure: Disclosure
    source: Path | bytes = b""
    sha256: str = ""  # as a record has it
    url: str | None = None
    reason: str = ""


@dataclass
class Contents:
    """A crate's files and records, with notes for the user."""

    entries: dict[str, CrateFile] = field(default_factory=dict)
    records: list[Record] = field(default_factory=list)  # as the crate holds them
    places: dict[str, str] = field(default_factory=dict)  # of each name in those records
    notes: list[str] = field(default_factory=list)


def contents_of(results: ResultsFolder, *, with_data: bool, with_individuals: bool) -> Contents:
    """Decide what goes into the crate of a results folder."""
    located = ResultsFolder(results.folder.absolute())
    with chdir(located.project):
        return _ContentsBuilder(located, with_data, with_individuals).build()


class _ContentsBuilder:
    def __init__(self, results: ResultsFolder, with_data: bool, with_individuals: bool) -> None:
        self._results, self._records = results, list(results.records.values())
        self._with_data, self._with_individuals = with_data, with_individuals
        self._sources = {
            file.path: file
            for record in self._records
            for file in record.inputs
            if file.path not in results.producers
        }
        self._relocation = Relocation(self._sources)
        self._found = Contents()

    def build(self) -> Contents:
        self._add_sources()
        origins = {repr(record.config): record.config for record in self._records}
        configs = {key: self._add_config(Origin(**config)) for key, config in origins.items()}
        for record in self._records:
            self._add_job(replace(record, config=asdict(configs[repr(record.config)])))
        stated = _as_json({"format": FORMAT})
        self._add(
            CrateFile(f"{RESULTS}/{FORMAT_FILE}", "The format version", Disclosure.NONE, stated)
        )
        self._found.notes += [
            f"{path} was left out, since no record accounts for it."
            for path in self._results.unrecorded()
        ]
        return self._found

    def _add(self, entry: CrateFile) -> None:
        if PurePosixPath(entry.path).is_absolute() or ".." in entry.path.split("/"):
            raise InputError(f"A record names {entry.path}, which lies outside its folder.")
        self._found.entries[entry.path] = entry

    def _add_sources(self) -> None:
        for name, file in self._sources.items():
            place, path = self._relocation.place_of(name), self._results.path_of(name)
            self._found.places[self._relocation.renamed(name)] = place
            if self._with_data and self._results.digest(name) != file.sha256:
                raise InputError(f"{name} is missing or has changed, so it cannot be packed.")
            # The paper's printed cells are a source too.
            disclosure = (
                Disclosure.NONE if name == "gammabar:data/published.csv" else Disclosure.ROWS
            )
            reason = "" if self._with_data else _NOT_ASKED
            self._add(CrateFile(place, "Raw data", disclosure, path, file.sha256, file.url, reason))

    def _add_config(self, origin: Origin) -> Origin:
        """Add a config, and return the origin that the crate's records are to name."""
        if origin.file is None:
            self._found.notes.append("Some settings came from another workflow: see the records.")
            return origin
        name, path = PurePosixPath(origin.file).name, locate(origin.file).absolute()
        try:
            text = self._relocation.rewritten(origin)
        except InputError:
            self._found.notes.append(f"The config {name} is missing or invalid: see the records.")
            return Origin(name if is_outside(origin.file) else origin.file)
        if text is None:
            self._add(
                CrateFile(self._relocation.place_of(origin.file), "Config", Disclosure.NONE, path)
            )
            return origin
        name = f"bundled_{name}" if is_bundled(origin.file) else name
        taken = {record.config["file"] for record in self._records} - {origin.file}
        while name in taken or name in self._found.entries:
            name = f"_{name}"
        self._add(
            CrateFile(name, "Config, rewritten for this crate", Disclosure.NONE, text.encode())
        )
        self._found.notes.append(f"{name} was rewritten without this machine's paths or comments.")
        return Origin(name)

    def _add_job(self, record: Record) -> None:
        for file in record.outputs:
            path, disclosure = self._results.path_of(file.path), disclosure_of(file.path)
            reason = "" if self._with_individuals or disclosure is Disclosure.NONE else _PRIVATE
            if not reason and self._relocation.names_a_folder(path.read_bytes()):
                reason = _NAMES_A_FOLDER
                self._found.notes.append(f"{file.path} was left out: it names a folder of yours.")
            role = f"Result of the job {record.job}"
            self._add(CrateFile(file.path, role, disclosure, path, file.sha256, reason=reason))
            self._found.places[file.path] = file.path
        is_private = (
            disclosure_of_record(record) is not Disclosure.NONE and not self._with_individuals
        )
        warnings = [
            "(left out)" if is_private or self._relocation.names_a_folder(text.encode()) else text
            for text in record.warnings
        ]
        content = self._relocation.renamed(replace(record, warnings=warnings).content())
        self._found.records.append(Record.of(content))
        disclosure = Disclosure.NONE if is_private else disclosure_of_record(record)
        name = record_path(RESULTS, record.job).as_posix()
        self._add(CrateFile(name, f"Record of the job {record.job}", disclosure, _as_json(content)))


def _as_json(content: object) -> bytes:
    return (json.dumps(content, indent=2, ensure_ascii=False) + "\n").encode()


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


def pack(contents: Contents, target: Path, *, title: str, licence: str | None) -> None:
    """Write a crate as a folder or a zip file. It gets its name only when it is whole."""
    if taken := contents.entries.keys() & {README, METADATA, CHECKSUMS}:
        raise InputError(f"A crate has a {taken.pop()} of its own. Rename yours, and run again.")
    text = readme(contents, title).encode()
    contents.entries[README] = CrateFile(README, "A guide to this crate", Disclosure.NONE, text)
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".export-", dir=target.parent) as scratch:
        root = Path(scratch, "crate")
        packed = (entry for _, entry in sorted(contents.entries.items()) if not entry.reason)
        written = {entry.path: _write(entry, root) for entry in packed}
        write_json(metadata(contents, written, title, licence), root / METADATA)
        digests = {path: file.sha256 for path, file in written.items()}
        digests[METADATA] = sha256(root / METADATA)
        listing = "".join(f"{digest}  {path}\n" for path, digest in digests.items())
        (root / CHECKSUMS).write_text(listing, encoding="utf-8")
        if target.suffix.lower() != ".zip":
            root.rename(target)
            return
        with zipfile.ZipFile(Path(scratch, "crate.zip"), "w", zipfile.ZIP_DEFLATED) as zipped:
            for path in (*digests, CHECKSUMS):
                zipped.write(root / path, path)
        Path(scratch, "crate.zip").rename(target)


def _write(entry: CrateFile, root: Path) -> WrittenFile:
    path = root / entry.path
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(entry.source, bytes):
        path.write_bytes(entry.source)
    else:
        shutil.copyfile(entry.source, path)
    written = WrittenFile(path.stat().st_size, sha256(path))
    if entry.sha256 not in ("", written.sha256):
        raise InputError(f"{entry.path} changed while it was packed. Let the run end first.")
    return written
