"""The jobs that a config asks for."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ORDERS = Path(".snakemake/orders")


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
    """All jobs of a config. `other_targets` are files that `all` asks of rules with no record."""

    jobs: dict[str, JobSpec]
    other_targets: list[str] = field(default_factory=list)


def order_path(job: str) -> Path:
    return ORDERS / f"{job}.json"
