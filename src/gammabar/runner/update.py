"""Bringing the results folder up to date: what happens before and after the jobs."""

import shutil
from contextlib import suppress
from dataclasses import asdict, replace

from gammabar.config.loading import Origin
from gammabar.config.root import Config
from gammabar.errors import raise_problems
from gammabar.files.places import RAW, RESULTS
from gammabar.files.staging import remove_leftovers, replacing
from gammabar.provenance.archive import ResultsFolder
from gammabar.provenance.records import Record, record_path, write_format_file
from gammabar.runner.batches import BATCH_FOLDER, batch_count
from gammabar.runner.failures import clear_failure_logs, failure_lines
from gammabar.runner.jobs import JobGraph
from gammabar.runner.orders import write_orders
from gammabar.runner.preflight import check_data
from gammabar.runner.safety import back_up, discard_backups, restore
from gammabar.runner.staleness import folders_of, stale_jobs


class Update:
    """The work on the results folder before and after the jobs. Hold its lock first."""

    def __init__(self, origin: Origin, config: Config, graph: JobGraph) -> None:
        self._origin, self._config = origin, config
        self._jobs, self._results = graph.jobs, ResultsFolder()
        self.stale = stale_jobs(self._jobs, self._results)

    def prepare(self) -> None:
        """Check the data, then tell Snakemake what is out of date."""
        origin, config = self._origin, self._config
        batches = self._check_data()
        shutil.rmtree(BATCH_FOLDER, ignore_errors=True)  # a killed run's may have other settings
        for folder in (RESULTS, RAW):
            remove_leftovers(folder)
        context = {
            # Settings from another workflow cannot be read again, and may hold absolute paths.
            "config": asdict(origin if origin.file else Origin(None)),
            "options": {"strict": config.strict, **config.downloads.model_dump()},
        }
        write_orders(self._jobs, self.stale, self._results, context, batches)

    def _check_data(self) -> dict[str, int]:
        """Check the data of changed studies, and return the number of batches for each match."""
        changed = {
            name: study
            for name, study in self._config.studies.items()
            if any(
                f"studies/{name}/{job}" in self.stale for job in ("cohort", "transform", "match")
            )
            or (study.dose_functions() and f"studies/{name}/sensitivity" in self.stale)
        }
        found = check_data(
            {name: study.cohort_request() for name, study in changed.items()}, changed
        )
        raise_problems(found.problems)
        return {
            f"studies/{name}/match": batch_count(found.part_sizes.get(name, [0]), study.batches)
            for name, study in changed.items()
        }

    def start(self) -> None:
        """Just before the first job: clear old errors, and keep the studies' earlier results."""
        clear_failure_logs()
        back_up(folders_of(self.stale))

    def finish(self) -> None:
        """After a run that succeeded."""
        discard_backups()
        write_format_file()
        self._point_records_at_config()

    def _point_records_at_config(self) -> None:
        """Point current records at this config, which may be a renamed copy of the one they name.

        Otherwise an audit would go on checking the old file, and miss an edit to this one.
        """
        if self._origin.file is None:
            return
        own = asdict(self._origin)
        for job in self._jobs.keys() - self.stale.keys():
            if self._results.records[job].config != own:
                path = record_path(RESULTS, job)
                with replacing(path) as staged:  # read afresh: the job may have run again since
                    replace(Record.read(path), config=own).write(staged)

    def recover(self) -> str:
        """After a failure, put back each study that did not finish, and say what went wrong."""
        lines = failure_lines()
        with suppress(OSError):
            unfinished = folders_of(stale_jobs(self._jobs, ResultsFolder()))
            restored = sorted(filter(restore, unfinished))
            discard_backups()
            if restored and lines:
                lines.append(f"The earlier results of {', '.join(restored)} are unchanged.")
            if lines and (RESULTS / "report.html").is_file():
                lines.append(f"{RESULTS}/report.html is from an earlier run.")
        return "\n".join(lines)
