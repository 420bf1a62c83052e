"""What the Snakefile does before and after the jobs.

`WorkflowRun` is the object that the Snakefile holds. `Update` does its work on the results folder.
"""

import sys
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, suppress
from dataclasses import asdict, replace
from typing import Any, NoReturn

from snakemake.exceptions import WorkflowError

from gammabar.config.loading import Config, Origin
from gammabar.errors import OUT_OF_MEMORY, InputError, raise_problems
from gammabar.pipeline.jobs import (
    BATCH_FOLDER,
    JobGraph,
    batch_count,
    folders_of,
    stale_jobs,
    write_orders,
)
from gammabar.pipeline.launcher import Exchange, Request, Topic, stop_with_command
from gammabar.pipeline.preflight import check_data, load_config, origin_of
from gammabar.pipeline.safety import (
    back_up,
    clear_failure_logs,
    discard_backups,
    failure_lines,
    lock,
    restore,
)
from gammabar.pipeline.snakemake_internals import command_line_config, is_main_process, lacks_cores
from gammabar.pipeline.summary import summary
from gammabar.store.files import RAW, RESULTS, remove_leftovers, replacing
from gammabar.store.lineage import ResultsFolder
from gammabar.store.records import Record, record_path, write_format_file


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
        # A killed run's batches may have other settings. Each job checks the copy that it kept.
        for batch in BATCH_FOLDER.glob("*/batch_*.json"):
            batch.unlink()
        for folder in (RESULTS, RAW, BATCH_FOLDER):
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


_UP_TO_DATE = "Nothing to be done: all results are up to date."


class WorkflowRun:
    """Loads the config, prepares the jobs and handles the end of a run.

    Its messages go to the `gammabar` command if that started Snakemake, and are printed otherwise.
    """

    def __init__(self, config: Mapping[str, Any], workflow: Any) -> None:
        self._exchange = Exchange.named_in(config)
        self._is_main = is_main_process(workflow)
        request = self._exchange.request() if self._exchange else None
        self._purpose = request.purpose if request else None
        if request:
            self._origin = Origin(**request.origin)
        else:
            self._origin = origin_of(config, *command_line_config(workflow))
        with self._reporting_errors():
            self.settings = self._load(request, workflow)

    def _load(self, request: Request | None, workflow: Any) -> Config:
        if request and request.purpose == "list":
            with chdir(request.project):
                return self._origin.load()
        if request and self._is_main:
            if lacks_cores(workflow):
                self._stop("needs_cores", "Give --cores or --jobs.")
            stop_with_command(request.pid)
        return load_config(self._origin)

    def prepare(self, graph: JobGraph) -> None:
        """Check the data, and write a work order for each job."""
        self._graph = graph
        if self._exchange and self._purpose == "list":
            self._exchange.tell("graph", asdict(graph))
        elif self._is_main:
            with self._reporting_errors():
                if not self._exchange:  # otherwise the command holds the lock
                    lock(RESULTS.absolute())
                self._update = Update(self._origin, self.settings, graph)
                self._update.prepare()
            if self._exchange and self._purpose == "build" and not self._update.stale:
                # Snakemake calls no handler if it then finds no job to run.
                self._update.finish()
                text = summary(self.settings, graph, all_current=True)
                self._exchange.tell("up_to_date", f"{_UP_TO_DATE}\n\n{text}")

    def start(self) -> None:
        self._update.start()

    def succeed(self) -> None:
        self._update.finish()
        text = summary(self.settings, self._graph)
        if self._exchange:
            self._exchange.tell("success", f"\n{text}")
        else:
            print(text)

    def fail(self) -> None:
        text = self._update.recover()
        if self._exchange:
            self._exchange.tell("failure", text)
        else:
            print(text, file=sys.stderr)

    @contextmanager
    def _reporting_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._stop("refusal", str(error))
        except MemoryError:
            self._stop("failure", f"Checking the data ran {OUT_OF_MEMORY}")

    def _stop(self, topic: Topic, text: str) -> NoReturn:
        if self._exchange and self._is_main:
            self._exchange.tell(topic, text)
            sys.exit(1)
        raise WorkflowError(text) from None
