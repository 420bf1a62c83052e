"""Every use of Snakemake's undocumented attributes.

A new Snakemake may change them. `tests/workflow/test_snakemake_internals.py` then fails, and only
this module needs mending. `workflow` and `rules` are the objects of those names in a Snakefile.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class RuleDefinition:
    """A rule that has a work order and keeps a record. Paths still hold their wildcards."""

    name: str
    file_name: str
    order: str
    outputs: list[str]
    step: str


def is_main_process(workflow: Any) -> bool:
    """False in a cluster's job, which reads the Snakefile too."""
    return workflow.is_main_process


def command_line_config(workflow: Any) -> tuple[Mapping[str, Any], Sequence[Path]]:
    """What was given to `--config`, and to `--configfile`."""
    return workflow.config_settings.config, workflow.config_settings.configfiles


def given_cores(workflow: Any) -> int | None:
    """The run's cores. A run on a cluster may have none."""
    return workflow.resource_settings.cores


def lacks_cores(workflow: Any) -> bool:
    """Whether neither `--cores` nor `--jobs` is set, on the command line or by a profile."""
    return given_cores(workflow) is None and workflow.resource_settings.nodes is None


def recorded_rules(rules: Any) -> Iterator[RuleDefinition]:
    # Only this mapping holds rules by their own names when a host workflow renames them.
    for name, rule in rules._rules.items():
        if rule.input.get("order") is not None and rule.output.get("record") is not None:
            yield RuleDefinition(
                name,
                Path(rule.rule.snakefile).name,
                str(rule.input.order),
                [str(path) for path in rule.output],
                rule.params.step,
            )


def fixed_targets(rules: Any) -> list[str]:
    """The inputs of the rule `all`, except those that a function gives."""
    return [
        str(path)
        for path in rules.all.input
        if not (callable(path) or getattr(path, "is_callable", bool)())
    ]
