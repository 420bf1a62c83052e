"""The jobs of a config, which of them are out of date, and the work orders that tell Snakemake.

A job is stale when its record no longer holds. Content decides that, never dates. Each job has a
work order: a small input file with its settings. A stale job's order is rewritten, so Snakemake
reruns the job and all that follows from it. A current job's order is dated before its results.
Orders are a cache; the records are the audit trail.

A large match may be spread over batches. Their files are scratch, and the match's own record
covers them, so no result or record shows how the work was spread.
"""

import math
import os
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gammabar.errors import some_of
from gammabar.store.files import RESULTS, read_json, replacing, write_json
from gammabar.store.lineage import ResultsFolder
from gammabar.store.records import Record, record_path

ORDERS = Path(".snakemake/orders")


@dataclass(frozen=True)
class JobSpec:
    """One job, as its rule declares it."""

    rule: str
    step: str  # its module in gammabar.steps
    settings: dict[str, Any]  # exactly those that can change its result
    downloads: list[str]  # the remote files without which it cannot run
    outputs: list[str]
    may_write: list[str]  # outputs that exist only if the data call for them
    may_read: list[str]  # inputs of that kind
    workflow: dict[str, str]  # the sha256 of each workflow file that defines it


@dataclass(frozen=True)
class JobGraph:
    """All jobs of a config. `other_targets` are files that `all` asks of rules with no record."""

    jobs: dict[str, JobSpec]
    other_targets: list[str] = field(default_factory=list)


def order_path(job: str) -> Path:
    return ORDERS / f"{job}.json"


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


BATCH_FOLDER = Path(".snakemake/batches")
_FEWEST_UNITS = 50_000  # below this, reading the cohort again in each job costs more than it gains
_UNITS_IN_BATCH = 125_000


def batch_count(sizes: Sequence[int], wanted: int | None) -> int:
    """The number of batches for parts of these sizes. With 1, the match job does the work."""
    if wanted is None:
        total = sum(sizes)
        wanted = 1 if total < _FEWEST_UNITS else 2 * math.ceil(total / _UNITS_IN_BATCH / 2)
    return min(wanted, len(sizes))


def ordered_batches(job: str) -> int:
    """The number of batches in the job's work order, which a cluster's node can read too."""
    try:
        return read_json(order_path(job))["batches"]
    except (OSError, ValueError, KeyError):
        return 1


def batch_files(study: str) -> list[str]:
    count = ordered_batches(f"studies/{study}/match")
    return [f"{BATCH_FOLDER}/{study}/batch_{n}.json" for n in range(1, count + 1) if count > 1]


_LONG_AGO = 10**18  # nanoseconds since 1970


def write_orders(
    jobs: dict[str, JobSpec],
    stale: dict[str, str],
    results: ResultsFolder,
    context: dict[str, Any],
    batches: dict[str, int],
) -> None:
    """Write each job's order, with `context` added, and set the dates that Snakemake compares."""
    obsolete = obsolete_files(jobs, results)
    for name, spec in jobs.items():
        order = {"job": name, **vars(spec), "obsolete": obsolete[name], **context}
        # Kept if not decided anew, since Snakemake reruns a job whose list of inputs has changed.
        order["batches"] = batches.get(name) or ordered_batches(name)
        if name in stale:
            # Snakemake overlooks a newer input whose content it has seen, hence the time.
            order |= {"reason": stale[name], "time": time.time_ns()}
        with replacing(order_path(name)) as staged:
            write_json(order, staged)
        if name not in stale:
            os.utime(order_path(name), ns=(_LONG_AGO, _LONG_AGO))
    for record in results.in_order():
        if record.job in jobs:
            ordered_at = order_path(record.job).stat().st_mtime_ns if record.job in stale else None
            _align_dates(record, results, ordered_at)


def _align_dates(record: Record, results: ResultsFolder, ordered_at: int | None) -> None:
    """Date a job's outputs after its inputs, or before its order if it is stale.

    Copying and clock skew put dates out of order.
    """
    outputs = [results.path_of(file.path) for file in record.outputs]
    outputs = [
        path for path in (*outputs, record_path(results.folder, record.job)) if path.exists()
    ]
    if ordered_at is not None:
        earliest, latest = 0, ordered_at - 10**9
    else:
        inputs = [
            results.path_of(file.path) for file in record.inputs if file.path in results.producers
        ]
        earliest = max([_LONG_AGO, *(path.stat().st_mtime_ns for path in inputs if path.exists())])
        latest = max(earliest, time.time_ns())
    for path in outputs:
        if not earliest <= (date := path.stat().st_mtime_ns) <= latest:
            os.utime(path, ns=(min(max(date, earliest), latest),) * 2)
