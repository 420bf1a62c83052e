"""Verifying results against their records, data, settings and code."""

from collections.abc import Iterable, Iterator
from contextlib import chdir
from dataclasses import dataclass, field

from gammabar.build.jobs import JobSpec, jobs_of
from gammabar.build.staleness import changed_settings
from gammabar.config.loading import Origin
from gammabar.errors import InputError, some_of
from gammabar.provenance.archive import Archive, Finding
from gammabar.provenance.records import Record


@dataclass
class Verdict:
    """`faults` fail an audit. `unchecked` lists sources and configs that are not here."""

    checked: int = 0
    faults: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)


class Auditor:
    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self._jobs: dict[str, dict[str, JobSpec] | Finding] = {}

    def verify_all(self) -> Verdict:
        verdict = self.verify(self.archive.records.values())
        verdict.faults += [f"{path} is damaged" for path in self.archive.damaged]
        verdict.faults += [
            f"{name} has no record of how it was made" for name in self.archive.unrecorded()
        ]
        return verdict

    def verify(self, records: Iterable[Record]) -> Verdict:
        verdict = Verdict()
        for record in records:
            verdict.checked += len(record.outputs)
            own = {file.path for file in record.outputs}
            causes = []
            for found in (*self.archive.findings(record), *self._settings_findings(record)):
                if found.absent:
                    verdict.unchecked += [] if found.text in verdict.unchecked else [found.text]
                elif found.text.startswith(tuple(own)):
                    verdict.faults.append(found.text)
                else:
                    causes.append(found.text)
            if causes:
                verdict.faults.append(
                    f"{some_of(sorted(own), 99)}: out of date, since {some_of(causes, 4)}"
                )
        return verdict

    def _settings_findings(self, record: Record) -> Iterator[Finding]:
        key = repr(record.config)
        if key not in self._jobs:
            self._jobs[key] = self._current_jobs(Origin(**record.config))
        jobs = self._jobs[key]
        if isinstance(jobs, Finding):
            yield jobs
        elif record.job not in jobs:
            yield Finding(
                f"{record.config['file']} no longer lists the job {record.job}", absent=True
            )
        elif changed := changed_settings(record, jobs[record.job]):
            yield Finding(changed)

    def _current_jobs(self, origin: Origin) -> dict[str, JobSpec] | Finding:
        if origin.file is None:
            return Finding(
                "the settings came from another workflow, not from a config file", absent=True
            )
        if not self.archive.path_of(origin.file).is_file():
            return Finding(f"the config {origin.file} is not here", absent=True)
        try:
            with chdir(self.archive.project):
                return jobs_of(origin.load())
        except InputError:
            return Finding(f"the config {origin.file} has changed and is no longer valid")
