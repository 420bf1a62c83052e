"""The Snakefile's side of a run."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, nullcontext
from dataclasses import asdict
from typing import Any, NoReturn

from snakemake.exceptions import WorkflowError

from gammabar.errors import OUT_OF_MEMORY, InputError
from gammabar.runner.exchange import Exchange, Topic
from gammabar.runner.graphs import GraphCache
from gammabar.runner.jobs import JobGraph
from gammabar.runner.project import Project, origin_of
from gammabar.runner.summary import summary
from gammabar.runner.update import Update


class WorkflowRun:
    """Loads and checks the config. It reports to the `gammabar` command, or else prints."""

    def __init__(self, config: Mapping[str, Any], workflow: Any) -> None:
        self._exchange = Exchange.named_in(config)
        self._leads = workflow.is_main_process  # a cluster's job reads the Snakefile too
        with self._refusing():
            self._project = self._load(config, workflow.config_settings)
        self.settings = self._project.config
        self._cache = GraphCache(self._project)

    def _load(self, config: Mapping[str, Any], given: Any) -> Project:
        if not self._exchange:
            return Project.load(origin_of(config, given.config, given.configfiles))
        origin = self._exchange.origin
        with chdir(self._exchange.project) if self._exchange.graph_only else nullcontext():
            return Project.load(origin)

    def prepare(self, graph: JobGraph) -> None:
        """Check the data, and write a work order for each job."""
        self._graph = graph
        if not self._leads:
            return
        if self._exchange:
            self._exchange.tell("graph", asdict(graph))
            if self._exchange.graph_only:
                return
        with self._refusing():
            self._update = Update(self._project, graph)
            if self._exchange:
                self._exchange.tell("expected", self._update.expected_steps())
            self._update.prepare()
        self._cache.store(graph)

    def start(self) -> None:
        self._update.start()

    def succeed(self) -> None:
        self._update.finish()
        text = summary(self.settings, self._graph)
        if self._exchange:
            self._exchange.tell("success", text)
        else:
            print(text)

    def fail(self) -> None:
        text = self._update.recover()
        if self._exchange:
            self._exchange.tell("failure", text)
        else:
            print(text, file=sys.stderr)

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._stop("refusal", str(error))
        except MemoryError:
            self._stop("failure", f"Checking the data ran {OUT_OF_MEMORY}")

    def _stop(self, topic: Topic, text: str) -> NoReturn:
        if self._exchange and self._leads:
            self._exchange.tell(topic, text)
            sys.exit(1)
        raise WorkflowError(text) from None
