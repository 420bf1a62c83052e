"""The Snakefile's side of a run."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager
from dataclasses import asdict
from typing import Any, NoReturn

from snakemake.exceptions import WorkflowError

from gammabar.config.loading import Origin
from gammabar.config.root import Config
from gammabar.errors import OUT_OF_MEMORY, InputError
from gammabar.files.places import RESULTS
from gammabar.runner.exchange import Exchange, Request, Topic, stop_with_command
from gammabar.runner.jobs import JobGraph
from gammabar.runner.project import load_config, origin_of
from gammabar.runner.safety import lock
from gammabar.runner.snakemake_internals import command_line_config, is_main_process, lacks_cores
from gammabar.runner.summary import summary
from gammabar.runner.update import Update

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
