"""Which jobs are out of date, judged by content and never by date."""

from typing import Any

from gammabar.errors import some_of
from gammabar.provenance.archive import Archive
from gammabar.provenance.records import Record
from gammabar.runner.jobs import JobSpec

_UNAVAILABLE = "some files were unavailable"


def changed_settings(record: Record, spec: JobSpec) -> str:
    """A sentence on how settings differ from the record's; empty if they do not."""
    keys = {**record.settings, **spec.settings}
    changed = [key for key in keys if not _same(record.settings.get(key), spec.settings.get(key))]
    return f"the settings have changed ({some_of(changed)})" if changed else ""


def _same(first: Any, second: Any) -> bool:
    # The order of a mapping matters here: derived columns are computed in it.
    return repr(first) == repr(second)


def stale_jobs(jobs: dict[str, JobSpec], archive: Archive) -> dict[str, str]:
    """The reason for each job that must run, apart from those that only follow from another."""
    return {name: reason for name, spec in jobs.items() if (reason := _reason(name, spec, archive))}


def pending_jobs(jobs: dict[str, JobSpec], archive: Archive) -> list[str]:
    """The jobs that are stale or rest on one that is. A download that has been tried is neither."""
    stale = {job for job, reason in stale_jobs(jobs, archive).items() if reason != _UNAVAILABLE}
    return [
        job
        for job in jobs
        if job in stale
        or any(record.job in stale for record in archive.upstream([archive.records[job]]))
    ]


def _reason(name: str, spec: JobSpec, archive: Archive) -> str:
    record = archive.records.get(name)
    if record is None:
        return "it has not been built"
    if changed := changed_settings(record, spec):
        return changed
    if spec.rule == "download" and len(record.inputs) < len(spec.settings["files"]):
        return _UNAVAILABLE
    # A download that is merely absent is pinned by its checksum, so its users are unaffected.
    pinned = spec.rule != "download" and all(
        file.url or archive.digest(file.path) for file in record.inputs
    )
    return next(
        (found.text for found in archive.findings(record) if not (found.absent and pinned)), ""
    )
