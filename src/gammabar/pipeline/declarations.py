"""What the rule files call to declare their jobs, and the settings that they give them."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gammabar.config.loading import Config
from gammabar.config.simulation import Paper, Planning
from gammabar.pipeline.jobs import JobGraph, JobSpec, order_path
from gammabar.pipeline.snakemake_internals import RuleDefinition, fixed_targets, recorded_rules
from gammabar.store.files import RESULTS
from gammabar.store.records import record_path, workflow_files

_WILDCARD = re.compile(r"\{(\w+)\}")
Paths = Sequence[str] | Callable[[Any], Sequence[str]]


@dataclass(frozen=True)
class _Declaration:
    wildcards: dict[str, str]
    settings: dict[str, Any]
    downloads: list[str]
    may_write: list[str]
    may_read: list[str]


class Declarations:
    """Collects the jobs of each rule while Snakemake reads the rule files."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._workflow = workflow_files()
        self._by_order: dict[str, dict[str, _Declaration]] = {}

    def order(
        self,
        job: str,
        *,
        of: Any,
        settings: Callable[[Any], Any] = lambda item: item,
        studies: Callable[[Any], Sequence[str]] | None = None,
        may_write: Paths = (),
        may_read: Paths = (),
    ) -> str:
        """Declare a rule's jobs, and return the path of their work order.

        `of` maps each value of the wildcard in `job` to an item, such as a study. With no
        wildcard it is the item, and an empty one means no job. `settings` takes the item.
        The job waits for the downloads of its `studies`, by default of its `{study}`.
        `may_write` and `may_read` are paths, or give them for the item.
        """
        names = _WILDCARD.findall(job)
        items = of if names else {(): of} if of else {}
        declared = self._by_order.setdefault(str(order_path(job)), {})
        for key, item in items.items():
            wildcards = dict(zip(names, key if isinstance(key, tuple) else [key], strict=True))
            own = [wildcards["study"]] if "study" in wildcards else []
            declared[job.format(**wildcards)] = _Declaration(
                wildcards,
                # Through JSON, so that settings compare equal to those read back from a record.
                json.loads(json.dumps(settings(item))),
                self._config.downloads_of(studies(item) if studies else own),
                *(
                    _with_wildcards(paths(item) if callable(paths) else paths, wildcards)
                    for paths in (may_write, may_read)
                ),
            )
        return str(order_path(job))

    def writers(self) -> dict[str, str]:
        """The job behind each optional output."""
        return {path: job for job, given in self._declared() for path in given.may_write}

    def _declared(self) -> Iterator[tuple[str, _Declaration]]:
        return (item for jobs in self._by_order.values() for item in jobs.items())

    def without_downloads(self) -> list[str]:
        return [job for job, given in self._declared() if not given.downloads]

    def graph(self, rules: Any) -> JobGraph:
        """Complete the jobs from Snakemake's `rules`, once all are defined."""
        jobs = dict(job for rule in recorded_rules(rules) for job in self._jobs_of(rule))
        recorded = {str(record_path(RESULTS, job)) for job in jobs}
        recorded |= {path for spec in jobs.values() for path in spec.outputs}
        return JobGraph(jobs, [path for path in fixed_targets(rules) if path not in recorded])

    def _jobs_of(self, rule: RuleDefinition) -> Iterator[tuple[str, JobSpec]]:
        own_file = f"workflow/rules/{rule.file_name}"
        workflow = {
            file: digest
            for file, digest in self._workflow.items()
            if file in ("Snakefile", "workflow/rules/common.smk", own_file)
        }
        for job, given in self._by_order.get(rule.order, {}).items():
            outputs = _with_wildcards(rule.outputs, given.wildcards)
            outputs.remove(str(record_path(RESULTS, job)))
            yield (
                job,
                JobSpec(
                    rule.name,
                    rule.step,
                    given.settings,
                    given.downloads,
                    outputs,
                    given.may_write,
                    given.may_read,
                    workflow,
                ),
            )


def _with_wildcards(paths: Sequence[str], wildcards: Mapping[str, str]) -> list[str]:
    return [str(path).format(**wildcards) for path in paths]


_BATCH_KINDS = {
    "power": (("power",), ("replicates", "alpha")),
    "sizes": (
        ("sample_size", "size_ratio"),
        ("replicates", "alpha", "power", "max_pairs", "population"),
    ),
    "population": (
        ("design_sensitivity", "slope", "slope_ratio", "highest_slope"),
        ("population",),
    ),
}


def download_job(config: Config) -> str:
    """The name of the download job.

    The paper has its own, so that another config in the folder leaves its scorecard valid.
    """
    return "paper/download" if config.paper else "download"


def paper_grids(paper: Paper) -> dict[str, dict[str, Any]]:
    return {name: grid.model_dump() for name, grid in paper.grids().items()}


def simulation_batches(paper: Paper) -> dict[str, dict[str, Any]]:
    """The settings of each batch, by its name."""
    batches = {}
    for kind, (quantities, keys) in _BATCH_KINDS.items():
        own = [
            grid | {"quantities": wanted}
            for grid in paper_grids(paper).values()
            if (wanted := [quantity for quantity in grid["quantities"] if quantity in quantities])
        ]
        shared = {
            "kind": kind,
            "batches": paper.batches,
            **paper.model_dump(include={"seed", *keys}),
        }
        for batch in range(1, paper.batches + 1) if own else ():
            batches[f"{kind}_{batch}"] = {"batch": batch, **shared, "grids": own}
    return batches


def paper_captions(paper: Paper) -> dict[str, Any]:
    return paper.model_dump(include={"alpha", "power", "replicates", "population", "seed"})


def planning_captions(planning: Planning) -> dict[str, Any]:
    return planning.model_dump(include={"alpha", "power"})


def report_settings(config: Config) -> dict[str, Any]:
    paper = config.paper
    return {
        "studies": {
            name: {"title": study.title, "needs": config.downloads_of([name])}
            for name, study in config.studies.items()
        },
        "comparisons": config.comparisons,
        "planning": {name: planning_captions(plan) for name, plan in config.planning.items()},
        "paper": paper
        and {"tables": list(paper.tables), "study": paper.study, **paper_captions(paper)},
    }
