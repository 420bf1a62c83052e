"""Bringing the results folder up to date: what happens before and after the jobs."""

import shutil
from contextlib import suppress
from dataclasses import asdict, replace

from gammabar.config.loading import Origin
from gammabar.errors import raise_problems
from gammabar.files.places import RAW, RESULTS
from gammabar.files.staging import remove_leftovers, replacing
from gammabar.files.tables import write_json
from gammabar.provenance.archive import Archive
from gammabar.provenance.records import FORMAT, FORMAT_FILE, Record, record_path
from gammabar.runner import safety
from gammabar.runner.batches import BATCH_FOLDER, batch_count
from gammabar.runner.failures import failure_lines, forget_failures
from gammabar.runner.jobs import JobGraph
from gammabar.runner.orders import write_orders
from gammabar.runner.project import Project
from gammabar.runner.staleness import folders_of, resting_on, stale_jobs


class Update:
    """Making one waits for the folder's lock, then finds what is out of date."""

    def __init__(self, project: Project, graph: JobGraph) -> None:
        safety.lock(RESULTS.absolute())
        self._project, self._jobs, self._archive = project, graph.jobs, Archive()
        self.stale = stale_jobs(self._jobs, self._archive)

    def expected_steps(self) -> list[str]:
        """The steps that are likely to run, in the order of their rules."""
        jobs = resting_on(self.stale, self._jobs, self._archive)
        return list(dict.fromkeys(self._jobs[job].step for job in jobs))

    def prepare(self) -> None:
        """Check the data, then tell Snakemake what is out of date."""
        origin, config = self._project.origin, self._project.config
        batches = self._check_data()
        shutil.rmtree(BATCH_FOLDER, ignore_errors=True)  # a killed run's may have other settings
        for folder in (RESULTS, RAW):
            remove_leftovers(folder)
        with replacing(RESULTS / FORMAT_FILE) as staged:
            write_json({"format": FORMAT}, staged)
        context = {
            # Settings from another workflow cannot be read again, and may hold absolute paths.
            "config": asdict(origin if origin.file else Origin(None)),
            "options": {"strict": config.strict, **config.downloads.model_dump()},
        }
        write_orders(self._jobs, self.stale, self._archive, context, batches)

    def _check_data(self) -> dict[str, int]:
        """Refuse bad data. Otherwise, give the number of batches for each match job."""
        changed = {
            name: study
            for name, study in self._project.config.studies.items()
            if any(
                f"studies/{name}/{job}" in self.stale for job in ("cohort", "transform", "match")
            )
            or (study.dose_functions() and f"studies/{name}/sensitivity" in self.stale)
        }
        if not changed:
            return {}
        from gammabar.runner.preflight import check_data

        found = check_data(
            {name: study.cohort_request() for name, study in changed.items()}, changed
        )
        raise_problems(found.problems)
        return {
            f"studies/{name}/match": batch_count(found.part_sizes.get(name, [0]), study.batches)
            for name, study in changed.items()
        }

    def start(self) -> None:
        forget_failures()
        safety.set_aside(folders_of(self.stale))

    def finish(self) -> None:
        safety.discard_set_aside()
        self._adopt()

    def _adopt(self) -> None:
        """Point current records at this config, which may be a renamed copy of the one they name.

        Otherwise an audit would go on checking the old file, and miss an edit to this one.
        """
        if self._project.origin.file is None:
            return
        own = asdict(self._project.origin)
        for job in self._jobs.keys() - self.stale.keys():
            if self._archive.records[job].config != own:
                path = record_path(RESULTS, job)
                with replacing(path) as staged:  # read afresh: the job may have run again since
                    replace(Record.read(path), config=own).write(staged)

    def recover(self) -> str:
        """After a failure, put back each study that did not finish, and say what went wrong."""
        lines = failure_lines()
        with suppress(OSError):
            unfinished = folders_of(stale_jobs(self._jobs, Archive()))
            restored = sorted(filter(safety.restore, unfinished))
            safety.discard_set_aside()
            if restored and lines:
                lines.append(f"The earlier results of {', '.join(restored)} are unchanged.")
            if lines and (RESULTS / "report.html").is_file():
                lines.append(f"{RESULTS}/report.html is from an earlier run.")
        return "\n".join(lines)
