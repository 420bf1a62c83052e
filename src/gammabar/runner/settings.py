"""Settings that take more than a line to work out, for the rule files to use."""

from typing import Any

from gammabar.config.root import Config
from gammabar.config.simulation import Paper, Planning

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
