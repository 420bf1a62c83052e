"""The jobs that a config asks for, each with exactly the settings that can change its result."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gammabar.config.root import Config
from gammabar.config.simulation import Paper
from gammabar.config.study import Study
from gammabar.study.options.analysis import AnalysisOptions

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


@dataclass(frozen=True)
class JobSpec:
    """`downloads` names the remote files without which the job cannot run."""

    rule: str
    settings: dict[str, Any]
    downloads: list[str]


def jobs_of(config: Config) -> dict[str, JobSpec]:
    """By job name. Each comes after those that it reads from."""
    # Through JSON, so that settings compare equal to those read back from a record.
    return {
        name: JobSpec(rule, json.loads(json.dumps(settings)), _downloads(config, name))
        for name, rule, settings in _jobs(config)
    }


def download_job(config: Config) -> str:
    """The paper has its own, so that another config in the folder leaves its scorecard valid."""
    return "paper/download" if config.paper else "download"


def _downloads(config: Config, job: str) -> list[str]:
    section, _, rest = job.partition("/")
    studies = []
    if section == "studies":
        studies = [rest.partition("/")[0]]
    elif section == "comparisons":
        studies = config.comparisons[rest]
    elif job == "paper/application" and config.paper and config.paper.study:
        studies = [config.paper.study]
    return [file.name for study in studies for file in config.studies[study].files() if file.url]


def _jobs(config: Config) -> Iterator[tuple[str, str, Any]]:
    if files := config.remote_files():
        listed = {
            name: {"url": file.address, "sha256": file.sha256} for name, file in files.items()
        }
        yield download_job(config), "download", {"files": listed}
    for name, study in config.studies.items():
        yield from (
            (f"studies/{name}/{rule}", rule, settings) for rule, settings in _study_jobs(study)
        )
    for name, studies in config.comparisons.items():
        yield f"comparisons/{name}", "comparison", {"studies": studies}
    for name, planning in config.planning.items():
        yield f"planning/{name}/plan", "plan", planning.model_dump()
        yield (
            f"planning/{name}/plan_table",
            "plan_table",
            planning.model_dump(include={"alpha", "power"}),
        )
    if config.paper:
        yield from _paper_jobs(config.paper)
    yield (
        "report",
        "html_report",
        {
            "studies": {
                name: {
                    "title": study.title,
                    "needs": [file.name for file in study.files() if file.url],
                }
                for name, study in config.studies.items()
            },
            "comparisons": config.comparisons,
            "planning": {
                name: plan.model_dump(include={"alpha", "power"})
                for name, plan in config.planning.items()
            },
            "paper": config.paper
            and {
                "tables": list(config.paper.tables),
                "study": config.paper.study,
                **_captions(config.paper),
            },
        },
    )


def _study_jobs(study: Study) -> Iterator[tuple[str, Any]]:
    yield "cohort", study.cohort_request().model_dump(exclude_defaults=True)
    yield "transform", study.transform.model_dump()
    scored = not study.is_paired or study.matching.model_fields_set
    yield "match", study.matching.design() if scored else {}
    yield "balance", {"limit": study.balance_limit}
    yield "sensitivity", study.model_dump(include=set(AnalysisOptions.model_fields))
    yield "study_exhibits", {"balance_limit": study.balance_limit}


def _captions(paper: Paper) -> dict[str, Any]:
    return paper.model_dump(include={"alpha", "power", "replicates", "population", "seed"})


def _paper_jobs(paper: Paper) -> Iterator[tuple[str, str, Any]]:
    grids = {name: grid.model_dump() for name, grid in paper.grids().items()}
    for kind, (quantities, keys) in _BATCH_KINDS.items():
        own = [
            grid | {"quantities": wanted}
            for grid in grids.values()
            if (wanted := [quantity for quantity in grid["quantities"] if quantity in quantities])
        ]
        shared = {
            "kind": kind,
            "batches": paper.batches,
            **paper.model_dump(include={"seed", *keys}),
        }
        for batch in range(1, paper.batches + 1) if own else ():
            yield (
                f"simulations/{kind}_{batch}",
                "simulate",
                {"batch": batch, **shared, "grids": own},
            )
    yield "paper/collect", "collect", {"replicates": paper.replicates, "grids": grids}
    if paper.null_exhibits:
        yield (
            "paper/null_rates",
            "null_rates",
            paper.null_exhibits.model_dump() | {"seed": paper.seed},
        )
    if paper.tables or paper.null_exhibits:
        yield (
            "paper/simulation_tables",
            "simulation_tables",
            {"tables": list(paper.tables), **_captions(paper)},
        )
    if paper.figure_1 or paper.figure_2:
        yield "paper/simulation_figures", "simulation_figures", _captions(paper)
    if paper.study:
        yield "paper/application", "application", {"study": paper.study}
    yield (
        "paper/cells",
        "cells",
        {"study": paper.study, "replay": paper.replays_paper, "replicates": paper.replicates},
    )
    yield "paper/tally", "tally", {"replay": paper.replays_paper}
