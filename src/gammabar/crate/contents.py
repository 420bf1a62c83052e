"""What goes into a crate, and what is described but left out."""

import json
from contextlib import chdir
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path, PurePosixPath

from gammabar.config.loading import Origin
from gammabar.crate.privacy import Disclosure, disclosure_of, disclosure_of_record
from gammabar.crate.relocation import Relocation
from gammabar.errors import InputError
from gammabar.files.places import RESULTS, is_bundled, is_outside, locate
from gammabar.provenance.archive import ResultsFolder
from gammabar.provenance.records import FORMAT, FORMAT_FILE, Record, record_path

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
