"""Which jobs are out of date, judged by content and never by date."""

from collections.abc import Iterable
from typing import Any

from gammabar.errors import some_of
from gammabar.files.places import RESULTS
from gammabar.provenance.archive import ResultsFolder
from gammabar.provenance.records import Record, record_path
from gammabar.runner.jobs import JobSpec

_UNAVAILABLE = "some files were unavailable"


def changed_settings(record: Record, spec: JobSpec) -> str:
    """A sentence on how settings differ from the record's; empty if they do not."""
    keys = {**record.settings, **spec.settings}
    changed = [key for key in keys if not _same(record.settings.get(key), spec.settings.get(key))]
    return f"the settings have changed ({some_of(changed)})" if changed else ""


def changed_files(record: Record, spec: JobSpec, results: ResultsFolder) -> str:
    """A sentence on files that the job should now write or read; empty if there are none."""
    written, read = ({file.path for file in files} for files in (record.outputs, record.inputs))
    if new := [path for path in spec.outputs if path not in written]:
        return f"its rule now makes {some_of(new)} too"
    if new := [path for path in spec.may_read if path not in read and path in results.producers]:
        return f"it has not read {some_of(new)}"
    return ""


def _same(first: Any, second: Any) -> bool:
    # The order of a mapping matters here: derived columns are computed in it.
    return repr(first) == repr(second)


def stale_jobs(jobs: dict[str, JobSpec], results: ResultsFolder) -> dict[str, str]:
    """The reason for each job that must run, apart from those that only follow from another."""
    stale = {
        job: reason for job, spec in jobs.items() if (reason := _why_stale(job, spec, results))
    }
    # Only jobs delete files, so that a dry run changes nothing.
    last_in = {folder_of(job): job for job in jobs}
    for folder in folders_of(dropped_jobs(jobs, results)) - folders_of(stale):
        stale[last_in[folder]] = "its study holds results that no longer apply"
    return stale


def folder_of(job: str) -> str:
    """The folder of the study or planning problem that a job belongs to, if any."""
    return "/".join(job.split("/")[:2]) if job.startswith(("studies/", "planning/")) else ""


def folders_of(jobs: Iterable[str]) -> set[str]:
    return set(map(folder_of, jobs)) - {""}


def dropped_jobs(jobs: dict[str, JobSpec], results: ResultsFolder) -> list[str]:
    """Recorded jobs that their study no longer has. Other studies may be another config's."""
    folders = folders_of(jobs)
    return [job for job in results.records if job not in jobs and folder_of(job) in folders]


def obsolete_files(jobs: dict[str, JobSpec], results: ResultsFolder) -> dict[str, list[str]]:
    """For each job, the earlier results, its own or its study's, that no job makes any more."""
    made = {path for spec in jobs.values() for path in (*spec.outputs, *spec.may_write)}

    def left_by(job: str) -> list[str]:
        outputs = results.records[job].outputs if job in results.records else []
        return [file.path for file in outputs if file.path not in made and _is_result(file.path)]

    dropped: dict[str, list[str]] = {}
    for job in dropped_jobs(jobs, results):
        files = [*left_by(job), str(record_path(RESULTS, job))]
        dropped.setdefault(folder_of(job), []).extend(filter(_is_result, files))
    return {job: left_by(job) + dropped.get(folder_of(job), []) for job in jobs}


def _is_result(path: str) -> bool:
    """Whether a path lies in the results. A record from elsewhere must not delete other files."""
    return path.startswith(f"{RESULTS}/") and ".." not in path.split("/")


def pending_jobs(jobs: dict[str, JobSpec], results: ResultsFolder) -> list[str]:
    """The jobs that are stale or depend on one that is. A failed download does not count."""
    stale = {job for job, reason in stale_jobs(jobs, results).items() if reason != _UNAVAILABLE}
    return [
        job
        for job in jobs
        if job in stale
        or any(record.job in stale for record in results.upstream([results.records[job]]))
    ]


def _why_stale(name: str, spec: JobSpec, results: ResultsFolder) -> str:
    """Why a job must run, or "" if its record still holds."""
    record = results.records.get(name)
    if record is None:
        return "it has not been built"
    if changed := changed_settings(record, spec) or changed_files(record, spec, results):
        return changed
    if spec.rule == "download" and len(record.inputs) < len(spec.settings["files"]):
        return _UNAVAILABLE
    # A download that is merely absent is pinned by its checksum, so its users are unaffected.
    pinned = spec.rule != "download" and all(
        file.url or results.digest(file.path) for file in record.inputs
    )
    return next(
        (found.text for found in results.discrepancies(record) if not (found.absent and pinned)), ""
    )
