"""The jobs that a config asks for. The rule files declare them; nothing here names a rule."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gammabar.config.root import Config
from gammabar.files.places import RESULTS
from gammabar.provenance import code
from gammabar.provenance.records import record_path

ORDERS = Path(".snakemake/orders")
_WILDCARD = re.compile(r"\{(\w+)\}")
Paths = Sequence[str] | Callable[[Any], Sequence[str]]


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
    """`other_targets` are files that `all` asks of rules that keep no record."""

    jobs: dict[str, JobSpec]
    other_targets: list[str] = field(default_factory=list)


def order_path(job: str) -> Path:
    return ORDERS / f"{job}.json"


@dataclass(frozen=True)
class _Declared:
    wildcards: dict[str, str]
    settings: dict[str, Any]
    downloads: list[str]
    may_write: list[str]
    may_read: list[str]


class Declarations:
    """Collects the jobs of each rule while Snakemake reads the rule files."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._workflow = code.workflow_files()
        self._by_order: dict[str, dict[str, _Declared]] = {}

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
            declared[job.format(**wildcards)] = _Declared(
                wildcards,
                # Through JSON, so that settings compare equal to those read back from a record.
                json.loads(json.dumps(settings(item))),
                self._config.downloads_of(studies(item) if studies else own),
                *(
                    _filled(paths(item) if callable(paths) else paths, wildcards)
                    for paths in (may_write, may_read)
                ),
            )
        return str(order_path(job))

    def writers(self) -> dict[str, str]:
        """The job behind each optional output."""
        return {path: job for job, given in self._declared() for path in given.may_write}

    def _declared(self) -> Iterator[tuple[str, _Declared]]:
        return (item for jobs in self._by_order.values() for item in jobs.items())

    def without_downloads(self) -> list[str]:
        return [job for job, given in self._declared() if not given.downloads]

    def graph(self, rules: Any) -> JobGraph:
        """Complete the jobs from Snakemake's `rules`, once all are defined."""
        # Only this mapping holds rules by their own names when a host workflow renames them.
        jobs = dict(job for named in rules._rules.items() for job in self._jobs_of(*named))
        records = {str(record_path(RESULTS, job)) for job in jobs}
        outputs = {path for spec in jobs.values() for path in spec.outputs}
        targets = (str(path) for path in rules.all.input if not _is_function(path))
        return JobGraph(jobs, [path for path in targets if path not in records | outputs])

    def _jobs_of(self, name: str, rule: Any) -> Iterator[tuple[str, JobSpec]]:
        keeps_record = rule.output.get("record") is not None
        declared = self._by_order.get(str(rule.input.get("order")), {}) if keeps_record else {}
        own_file = f"workflow/rules/{Path(rule.rule.snakefile).name}"
        workflow = {
            file: digest
            for file, digest in self._workflow.items()
            if file in ("Snakefile", "workflow/rules/common.smk", own_file)
        }
        for job, given in declared.items():
            outputs = _filled(rule.output, given.wildcards)
            outputs.remove(str(record_path(RESULTS, job)))
            yield (
                job,
                JobSpec(
                    name,
                    rule.params.step,
                    given.settings,
                    given.downloads,
                    outputs,
                    given.may_write,
                    given.may_read,
                    workflow,
                ),
            )


def _filled(paths: Sequence[str], wildcards: Mapping[str, str]) -> list[str]:
    return [str(path).format(**wildcards) for path in paths]


def _is_function(path: Any) -> bool:
    return callable(path) or getattr(path, "is_callable", bool)()
