"""Verifying results against their records, data, settings and code."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from gammabar.errors import InputError, some_of
from gammabar.files.places import RAW, RESULTS, is_bundled
from gammabar.provenance.archive import Archive, Finding
from gammabar.provenance.records import File, Record, record_path
from gammabar.runner.exchange import BrokenWorkflowError, list_jobs
from gammabar.runner.jobs import JobGraph
from gammabar.runner.staleness import changed_files, changed_settings, folder_of, folders_of


@dataclass
class AuditResult:
    """`faults` fail an audit. `unchecked` lists what is not here to be checked."""

    checked: int = 0
    faults: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)

    def add(self, found: Finding) -> None:
        texts = self.unchecked if found.absent else self.faults
        if found.text not in texts:
            texts.append(found.text)


class Auditor:
    """With `as_made`, results that other code or packages made are not out of date for that.

    `left_out` names results that are absent on purpose.
    """

    def __init__(
        self, archive: Archive, *, as_made: bool = False, left_out: frozenset[str] = frozenset()
    ) -> None:
        self.archive, self._as_made, self._left_out = archive, as_made, left_out
        # Other code may read a config otherwise, so the settings cannot be compared.
        self._is_foreign = as_made and any(map(archive.changed_code, archive.records.values()))
        self._graphs: dict[str, JobGraph | Finding] = {}

    def verify_folder(self, name: str, *, strays: bool = True) -> AuditResult:
        """The results under this name, all that they rest on, and what is missing among them."""
        archive, whole = self.archive, name == str(RESULTS)
        inside = [record for path, record in archive.makers.items() if path.startswith(f"{name}/")]
        verdict = self.verify(inside)
        verdict.faults += [f"{path} is damaged" for path in archive.damaged if whole]
        verdict.faults += [
            f"{path} has no record of how it was made; delete it if no config lists it any more"
            for path in archive.unrecorded()
            if strays and path.startswith(f"{name}/")
        ]
        for found in self._unbuilt(inside, name):
            verdict.add(found)
        return verdict

    def verify(self, records: Iterable[Record]) -> AuditResult:
        """These records, and all that they rest on."""
        verdict, causes = AuditResult(), dict[str, list[str]]()
        first_fault: dict[str, str] = {}
        records = self.archive.upstream(records)
        for record in records:
            verdict.checked += sum(file.path not in self._left_out for file in record.outputs)
            own = tuple(file.path for file in record.outputs)
            for found in (*self._own_findings(record), *self._lineage_findings(record)):
                if found.absent or found.text.startswith(own):
                    verdict.add(found)
                else:
                    causes.setdefault(record.job, []).append(found.text)
                if not found.absent:
                    first_fault.setdefault(record.job, found.text)
        for record in records:
            behind = [
                made.job for made in self.archive.upstream([record]) if made.job in first_fault
            ]
            if behind and record.job not in first_fault:
                causes[record.job] = [f"it rests on {behind[-1]} ({first_fault[behind[-1]]})"]
            if record.job in causes:
                files = ", ".join(sorted(file.path for file in record.outputs))
                verdict.faults.append(
                    f"{files}: out of date, since {some_of(causes[record.job], 4)}"
                )
        return verdict

    def _own_findings(self, record: Record) -> Iterator[Finding]:
        if not self._as_made:
            yield from self.archive.findings(record)
            return

        def at_hand(files: list[File]) -> list[File]:
            # Another version of gammabar may ship other data under the same name.
            return [
                file
                for file in files
                if not (file.path in self._left_out and file.path.startswith(f"{RESULTS}/"))
                and not (self._is_foreign and is_bundled(file.path))
            ]

        kept = replace(record, inputs=at_hand(record.inputs), outputs=at_hand(record.outputs))
        yield from self.archive.file_findings(kept)
        if kept.outputs != record.outputs:
            yield Finding("the results that were left out of this crate", absent=True)
        if self.archive.software_findings(record):
            yield Finding("the code and packages, which differ from those here", absent=True)

    def _lineage_findings(self, record: Record) -> Iterator[Finding]:
        """Breaks in the chain back to the raw files and the config."""
        for file in record.inputs:
            if file.path.startswith(f"{RESULTS}/") and file.path not in self.archive.makers:
                yield Finding(f"its input {file.path} has no record")
        graph = self._listed(record)
        if isinstance(graph, Finding):
            yield graph
        elif spec := graph.jobs.get(record.job):
            if text := changed_settings(record, spec) or changed_files(record, spec, self.archive):
                yield Finding(text)
        elif folder_of(record.job) in folders_of(graph.jobs):
            yield Finding(f"{record.config['file']} no longer asks for it")
        else:
            yield Finding(
                f"{record.config['file']} no longer lists the job {record.job}. To be rid of it,"
                f" delete {record_path(RESULTS, record.job)} and the outputs that it names",
                absent=True,
            )

    def _unbuilt(self, records: list[Record], folder: str) -> Iterator[Finding]:
        """Jobs in this folder that the configs of these records list, but that have not run."""
        for record in {repr(record.config): record for record in records}.values():
            graph, config = self._listed(record), record.config["file"]
            if isinstance(graph, Finding):
                continue
            unfinished, waiting = list[str](), list[str]()
            for job, spec in graph.jobs.items():
                if job not in self.archive.records and f"{RESULTS}/{job}".startswith(f"{folder}/"):
                    at_hand = all(self.archive.digest(f"{RAW}/{name}") for name in spec.downloads)
                    (unfinished if at_hand else waiting).append(job)
            unfinished += [
                path
                for path in graph.other_targets
                if folder == str(RESULTS) and not self.archive.path_of(path).exists()
            ]
            if unfinished:
                yield Finding(
                    f"the build of {config} is unfinished: it lacks {some_of(unfinished)}"
                )
            if waiting:
                yield Finding(
                    f"{some_of(waiting, 2)}: not built, for want of downloads", absent=True
                )

    def _listed(self, record: Record) -> JobGraph | Finding:
        """The jobs that the record's config asks for now."""
        key = repr(record.config)
        if key not in self._graphs:
            self._graphs[key] = self._current_jobs(record.config)
        return self._graphs[key]

    def _current_jobs(self, origin: dict[str, Any]) -> JobGraph | Finding:
        file = origin["file"]
        if self._is_foreign:
            return Finding(
                "whether the config fits the results, as other code made them", absent=True
            )
        if file is None:
            return Finding(
                "the settings came from another workflow, not from a config file", absent=True
            )
        if not self.archive.path_of(file).is_file():
            return Finding(f"the config {file} is not here", absent=True)
        try:
            return list_jobs(origin, self.archive.project)
        except BrokenWorkflowError as error:
            return Finding(f"the workflow cannot be read ({error})")
        except InputError:
            return Finding(f"the config {file} has changed and is no longer valid")
