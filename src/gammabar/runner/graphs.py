"""A config's jobs, for those who have not read the Snakefile.

Starting Snakemake takes longer than an audit, so each run leaves its jobs in a cache. The cache
holds while the config, the package and the workflow files are the same.
"""

import hashlib
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gammabar.files.places import SNAKEFILE
from gammabar.files.staging import replacing
from gammabar.files.tables import read_json, write_json
from gammabar.provenance import code
from gammabar.runner.exchange import Exchange
from gammabar.runner.jobs import JobGraph, JobSpec
from gammabar.runner.project import Project

_FOLDER = Path(".snakemake/graphs")


class BrokenWorkflowError(Exception):
    """Snakemake cannot read the Snakefile or a rule file."""


class GraphCache:
    """Make it before the workflow is read, so that an edit meanwhile leaves it out of date."""

    def __init__(self, project: Project) -> None:
        self._origin = project.origin
        self._path = _FOLDER / f"{_digest(project.origin.file)[:16]}.json"
        # Some defaults depend on whether a key was given at all.
        dumps = [project.config.model_dump(exclude_unset=unset) for unset in (False, True)]
        self._key = _digest([dumps, code.source_files()])

    def store(self, graph: JobGraph) -> None:
        with replacing(self._path) as staged:
            write_json({"key": self._key, "graph": asdict(graph)}, staged)

    def stored(self) -> JobGraph | None:
        try:
            content = read_json(self._path)
            return graph_from(content["graph"]) if content["key"] == self._key else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def current(self) -> JobGraph:
        """From the cache, or else from Snakemake."""
        return self.stored() or self._from_snakemake()

    def _from_snakemake(self) -> JobGraph:
        command = [sys.executable, "-m", "snakemake", "--snakefile", SNAKEFILE, "--list-rules"]
        with Exchange.asking(self._origin, graph_only=True) as exchange:
            done = subprocess.run(
                [*command, "--profile", "none", *exchange.arguments],
                cwd=exchange.folder,  # Snakemake writes where it runs, and an audit must not
                capture_output=True,
                text=True,
                errors="replace",
            )
            if done.returncode:
                raise BrokenWorkflowError(" ".join(done.stderr.split())[:300])
            return graph_from(exchange.answer("graph"))


def graph_from(content: dict[str, Any]) -> JobGraph:
    jobs = {name: JobSpec(**spec) for name, spec in content["jobs"].items()}
    return JobGraph(jobs, content["other_targets"])


def _digest(content: Any) -> str:
    return hashlib.sha256(repr(content).encode(errors="backslashreplace")).hexdigest()
