"""Work orders: how Snakemake learns what is out of date.

Each job has a small input file with its settings. For a stale job it is rewritten, so Snakemake
reruns the job and all that follows from it. For a current one it is dated before the results.
Orders are a cache; the records are the audit trail.
"""

import os
import time
from typing import Any

from gammabar.files.staging import replacing
from gammabar.files.tables import write_json
from gammabar.provenance.archive import ResultsFolder
from gammabar.provenance.records import Record, record_path
from gammabar.runner.batches import ordered_batches
from gammabar.runner.jobs import JobSpec, order_path
from gammabar.runner.staleness import obsolete_files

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
