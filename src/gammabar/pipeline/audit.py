"""Verifying results against their records, data, settings and code, and a crate against its
lists.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gammabar.errors import InputError, some_of
from gammabar.pipeline.jobs import JobGraph, changed_files, changed_settings, folder_of, folders_of
from gammabar.pipeline.launcher import BrokenWorkflowError, list_jobs
from gammabar.pipeline.safety import LOGS
from gammabar.store.files import RAW, RESULTS, is_bundled, read_json, sha256
from gammabar.store.lineage import Discrepancy, ResultsFolder
from gammabar.store.records import File, Record, record_path


@dataclass
class AuditResult:
    """What an audit found: `faults` fail it, and `unchecked` lists what could not be checked."""

    checked: int = 0
    faults: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)

    def add(self, found: Discrepancy) -> None:
        texts = self.unchecked if found.absent else self.faults
        if found.text not in texts:
            texts.append(found.text)


class Auditor:
    """Compares results with their records, and the records with the config.

    With `accept_other_code`, other code or packages do not make a result out of date. `left_out`
    names results that are absent on purpose.
    """

    def __init__(
        self,
        results: ResultsFolder,
        *,
        accept_other_code: bool = False,
        left_out: frozenset[str] = frozenset(),
    ) -> None:
        self.results, self._accept_other_code, self._left_out = results, accept_other_code, left_out
        # Other code may read a config otherwise, so the settings cannot be compared.
        self._made_by_other_code = accept_other_code and any(
            map(results.changed_code, results.records.values())
        )
        self._graphs: dict[str, JobGraph | Discrepancy] = {}

    def verify_folder(self, name: str, *, check_unrecorded: bool = True) -> AuditResult:
        """Verify the results in a folder and all that they depend on, and find missing ones."""
        results, whole = self.results, name == str(RESULTS)
        inside = [
            record for path, record in results.producers.items() if path.startswith(f"{name}/")
        ]
        audit = self.verify(inside)
        audit.faults += [f"{path} is damaged" for path in results.damaged if whole]
        audit.faults += [
            f"{path} has no record of how it was made; delete it if no config lists it any more"
            for path in results.unrecorded()
            if check_unrecorded and path.startswith(f"{name}/")
        ]
        for found in self._unbuilt(inside, name):
            audit.add(found)
        return audit

    def verify(self, records: Iterable[Record]) -> AuditResult:
        """Verify these records and all that they depend on."""
        audit, causes = AuditResult(), dict[str, list[str]]()
        first_fault: dict[str, str] = {}
        records = self.results.upstream(records)
        for record in records:
            audit.checked += sum(file.path not in self._left_out for file in record.outputs)
            own = tuple(file.path for file in record.outputs)
            for found in (*self._own_discrepancies(record), *self._lineage_discrepancies(record)):
                if found.absent or found.text.startswith(own):
                    audit.add(found)
                else:
                    causes.setdefault(record.job, []).append(found.text)
                if not found.absent:
                    first_fault.setdefault(record.job, found.text)
        for record in records:
            behind = [
                made.job for made in self.results.upstream([record]) if made.job in first_fault
            ]
            if behind and record.job not in first_fault:
                causes[record.job] = [f"it rests on {behind[-1]} ({first_fault[behind[-1]]})"]
            if record.job in causes:
                files = ", ".join(sorted(file.path for file in record.outputs))
                audit.faults.append(f"{files}: out of date, since {some_of(causes[record.job], 4)}")
        return audit

    def _own_discrepancies(self, record: Record) -> Iterator[Discrepancy]:
        if not self._accept_other_code:
            yield from self.results.discrepancies(record)
            return

        def available(files: list[File]) -> list[File]:
            # Another version of gammabar may ship other data under the same name.
            return [
                file
                for file in files
                if not (file.path in self._left_out and file.path.startswith(f"{RESULTS}/"))
                and not (self._made_by_other_code and is_bundled(file.path))
            ]

        kept = replace(record, inputs=available(record.inputs), outputs=available(record.outputs))
        yield from self.results.file_discrepancies(kept)
        if kept.outputs != record.outputs:
            yield Discrepancy("the results that were left out of this crate", absent=True)
        if self.results.software_discrepancies(record):
            yield Discrepancy("the code and packages, which differ from those here", absent=True)

    def _lineage_discrepancies(self, record: Record) -> Iterator[Discrepancy]:
        """Breaks in the chain back to the raw files and the config."""
        for file in record.inputs:
            if file.path.startswith(f"{RESULTS}/") and file.path not in self.results.producers:
                yield Discrepancy(f"its input {file.path} has no record")
        graph = self._jobs_for(record)
        if isinstance(graph, Discrepancy):
            yield graph
        elif spec := graph.jobs.get(record.job):
            if text := changed_settings(record, spec) or changed_files(record, spec, self.results):
                yield Discrepancy(text)
        elif folder_of(record.job) in folders_of(graph.jobs):
            yield Discrepancy(f"{record.config['file']} no longer asks for it")
        else:
            yield Discrepancy(
                f"{record.config['file']} no longer lists the job {record.job}. To be rid of it,"
                f" delete {record_path(RESULTS, record.job)} and the outputs that it names",
                absent=True,
            )

    def _unbuilt(self, records: list[Record], folder: str) -> Iterator[Discrepancy]:
        """Jobs in this folder that the configs of these records list, but that have not run."""
        for record in {repr(record.config): record for record in records}.values():
            graph, config = self._jobs_for(record), record.config["file"]
            if isinstance(graph, Discrepancy):
                continue
            unfinished, waiting = list[str](), list[str]()
            for job, spec in graph.jobs.items():
                if job not in self.results.records and f"{RESULTS}/{job}".startswith(f"{folder}/"):
                    available = all(self.results.digest(f"{RAW}/{name}") for name in spec.downloads)
                    (unfinished if available else waiting).append(job)
            unfinished += [
                path
                for path in graph.other_targets
                if folder == str(RESULTS) and not self.results.path_of(path).exists()
            ]
            if unfinished:
                yield Discrepancy(
                    f"the build of {config} is unfinished: it lacks {some_of(unfinished)}"
                )
            if waiting:
                yield Discrepancy(
                    f"{some_of(waiting, 2)}: not built, for want of downloads", absent=True
                )

    def _jobs_for(self, record: Record) -> JobGraph | Discrepancy:
        """The jobs that the record's config asks for now."""
        key = repr(record.config)
        if key not in self._graphs:
            self._graphs[key] = self._current_jobs(record.config)
        return self._graphs[key]

    def _current_jobs(self, origin: dict[str, Any]) -> JobGraph | Discrepancy:
        file = origin["file"]
        if self._made_by_other_code:
            return Discrepancy(
                "whether the config fits the results, as other code made them", absent=True
            )
        if file is None:
            return Discrepancy(
                "the settings came from another workflow, not from a config file", absent=True
            )
        if not self.results.path_of(file).is_file():
            return Discrepancy(f"the config {file} is not here", absent=True)
        try:
            return list_jobs(origin, self.results.project)
        except BrokenWorkflowError as error:
            return Discrepancy(f"the workflow cannot be read ({error})")
        except InputError:
            return Discrepancy(f"the config {file} has changed and is no longer valid")


METADATA, CHECKSUMS = "ro-crate-metadata.json", "gammabar.sha256"
LEFT_OUT = "#left-out/"  # an id that starts with "#" describes a file that is not in the crate
SOFTWARE = "#gammabar-"
_FILE_MANAGER_FILES = ("__MACOSX", "Thumbs.db")  # left by file managers, as are hidden files


class Crate:
    """A folder that may be an unpacked crate."""

    def __init__(self, root: Path) -> None:
        self._root = root
        try:
            graph = read_json(root / METADATA)["@graph"]
            self._entities: dict[str, Any] = {str(entity["@id"]): entity for entity in graph}
        except (OSError, ValueError, KeyError, TypeError):
            self._entities = {}

    @property
    def exists(self) -> bool:
        """Whether gammabar made this folder, by its metadata or its list of checksums."""
        is_described = any(name.startswith(SOFTWARE) for name in self._entities)
        return is_described or (self._root / CHECKSUMS).is_file()

    @property
    def left_out(self) -> frozenset[str]:
        absent = (entity for name, entity in self._entities.items() if name.startswith(LEFT_OUT))
        return frozenset(str(entity.get("localPath")) for entity in absent)

    def alterations(self) -> Iterator[str]:
        """A sentence for each file that was edited, removed or added since the export."""
        if not (self._root / CHECKSUMS).is_file():
            yield f"{CHECKSUMS} is missing"
            return
        lines = (self._root / CHECKSUMS).read_text(encoding="utf-8", errors="replace").split("\n")
        listed = {line[66:]: line[:64] for line in lines if line}
        described = {
            str(entity.get("name")): entity["sha256"]
            for name, entity in self._entities.items()
            if "sha256" in entity and not name.startswith("#")
        }
        found = {
            path.relative_to(self._root).as_posix(): path
            for path in self._root.rglob("*")
            if path.is_file()
        }
        for name in sorted({METADATA, *listed, *described}):
            if name not in found:
                yield f"{name} is missing"
            elif {listed.get(name), described.get(name, listed.get(name))} != {sha256(found[name])}:
                yield f"{name} was edited"
        for name in sorted(found.keys() - {CHECKSUMS, METADATA, *listed, *described}):
            is_ignored = any(
                part.startswith(".") or part in _FILE_MANAGER_FILES for part in name.split("/")
            )
            if not is_ignored and not name.startswith(f"{LOGS}/"):
                yield f"{name} was added to the crate"
