from pathlib import Path
import re
import shlex
import sys

from gammabar.store.files import BUNDLE, RESULTS, locate, read_json
from gammabar.store.records import record_path
from gammabar.pipeline.jobs import BATCH_FOLDER, batch_files, order_path
from gammabar.pipeline.safety import KILLED
from gammabar.pipeline.declarations import (
    Declarations,
    download_job,
    paper_captions,
    paper_grids,
    planning_captions,
    report_settings,
    simulation_batches,
)
from gammabar.pipeline.snakemake_internals import given_cores
from gammabar.study.model import BALANCE_COLUMNS, COLUMNS, DESIGN_STEPS
from gammabar.study.options.base import NAME_PATTERN

STUDY = "results/studies/{study}"
PAPER = "results/paper"
TABLE = (".csv", ".md", ".tex")
FIGURE = (".png", ".pdf")
INTERPRETER = shlex.quote(sys.executable).replace("{", "{{").replace("}", "}}")
# Every job runs one module of gammabar.steps. Its first input is its work order: the settings,
# rewritten whenever they, the data, the code or the results no longer agree with the job's record.
STEP = INTERPRETER + (
    " -m gammabar.steps.{params.step} {input.order:q} --threads {threads}"
    " --inputs {params.reads:q} --outputs {output:q} 2> {log:q}"
    f" || (status=$?; test $status != 137 || echo 'error: {KILLED}' >> {{log:q}}; exit $status)"
)


def ENVIRONMENT(wildcards):
    """Jobs run where gammabar is installed, since records are checked against its packages."""
    return sys.prefix if Path(sys.prefix, "conda-meta").is_dir() else None


# A rule's call of `order` says which jobs it has, and with which settings.
declarations = Declarations(settings)
order = declarations.order

DOWNLOAD = download_job(settings)
STUDIES = settings.studies
ANALYSED = {name: study for name, study in STUDIES.items() if study.outcome}
DESIGNS = {name: study for name, study in STUDIES.items() if not study.outcome}


wildcard_constraints:
    study=NAME_PATTERN,
    name=NAME_PATTERN,
    batch=r"[a-z]+_\d+",


def record(job):
    return str(record_path(RESULTS, job))


def log_of(job):
    return f"results/logs/{job}.log"


def any_of(names):
    """A wildcard constraint. With no name, it matches nothing."""
    return "|".join(map(re.escape, names)) or "(?!)"


def results_read(wildcards, input):
    """The inputs that a step records. Data files it records itself, with their addresses."""
    unlisted = {*input.get("data", []), *input.get("downloaded", [])}
    return [path for path in input if path not in unlisted]


def study_files(study, *names):
    return [f"results/studies/{study}/{name}" for name in names]


def download_status():
    """Asking for this makes Snakemake wait for the downloads before it plans further."""
    return [checkpoints.download.get().output.status] if DOWNLOAD in graph.jobs else []


def is_wanted(job):
    needs = graph.jobs[job].downloads
    status = read_json(Path(download_status()[0])) if needs else {}
    return all(status[name]["available"] for name in needs)


def is_buildable(study):
    return is_wanted(f"studies/{study}/cohort")


def records_of_all_jobs(wildcards):
    return [record(job) for job in graph.jobs if is_wanted(job)]


def records_of_certain_jobs():
    """These need no download, so Snakemake can start them at once."""
    return [record(job) for job in declarations.without_downloads()]


def downloads_first(wildcards):
    waits = settings.downloads_of([wildcards.study])
    return [ancient(path) for path in download_status()] if waits else []


def data_files(wildcards):
    downloads_first(wildcards)
    paths = [str(locate(file.location)) for file in STUDIES[wildcards.study].files()]
    # Dates mean nothing for data: the work order knows whether their content changed.
    # Snakemake would read braces in a name as a wildcard, so the order alone tracks such a file.
    return [ancient(path) for path in paths if "{" not in path]


def cohort_megabytes(study):
    """Snakemake asks again just before a job starts, when the file is there."""
    units = Path(STUDY.format(study=study), "units.csv")
    return units.stat().st_size // 10**6 if units.is_file() else 0


def memory(least):
    return lambda wildcards: least + 15 * cohort_megabytes(wildcards.study)


def match_threads(wildcards):
    """A large match that is not spread over batches gets every core, or 8 on a cluster."""
    is_large = cohort_megabytes(wildcards.study) > 0 and not batch_files(wildcards.study)
    return (given_cores(workflow) or 8) if is_large else 1


def design_settings(study):
    return study.design_options().model_dump()


def notes_of(step):
    return f"{STUDY}/notes/{step}_notes.csv"


def table_files(names, shown):
    """Those `shown` go into Snakemake's own report too."""
    section = {"category": "Studies", "subcategory": "{study}"}
    paths = {name: f"{STUDY}/{name}.csv" for name in names}
    return [report(path, **section) if name in shown else path for name, path in paths.items()]


# What `stored.study` reads for a study's doses and match, its whole design, and its results.
DOSE_FILES = ("doses.csv", "transform.json")
MATCH_FILES = ("sets.csv", "matches.csv", "unmatched.csv", "tied_sets.csv", "match.json")
DESIGN_FILES = (
    "units.csv",
    "columns.json",
    *DOSE_FILES,
    *MATCH_FILES,
    *(f"{name}.csv" for name in ("flow", *BALANCE_COLUMNS)),
    *(f"notes/{step}_notes.csv" for step in DESIGN_STEPS),
)
RESULT_FILES = ("outcomes.csv", "notes/sensitivity_notes.csv", *(f"{name}.csv" for name in COLUMNS))
APPLICATION_FILES = ("balance.csv", "sensitivity.csv", "sensitivity_values.csv")

paper = settings.paper
BATCHES = simulation_batches(paper) if paper else {}
NULL_RATES = [f"{PAPER}/null_rates.csv"] if paper and paper.null_exhibits else []
SIMULATION_TABLES = [f"table_{name}" for name in paper.tables] if paper else []
SIMULATION_TABLES += ["type_one_error", "dichotomized"] if NULL_RATES else []
SIMULATION_FIGURES = [name for name in ("figure_1", "figure_2") if getattr(paper, name, None)]


def exhibit_files(folder, stems, suffixes, **section):
    """The first format of each exhibit goes into Snakemake's own report too."""
    shown = [report(f"{folder}/{stem}{suffixes[0]}", **section) for stem in stems]
    return shown + [f"{folder}/{stem}{suffix}" for stem in stems for suffix in suffixes[1:]]


def exhibit_settings(study):
    analysis = study.analysis_options().model_dump() if study.outcome else None
    return {"design": study.design_settings(), "analysis": analysis}


def optional_files(stems, suffixes):
    return [f"{STUDY}/{stem}{suffix}" for stem in stems for suffix in suffixes]


def compared_files(name):
    files = []
    for study in settings.comparisons[name]:
        files += study_files(study, *DOSE_FILES, *MATCH_FILES, "design.csv", "dose_gaps.csv")
        files += study_files(study, "sensitivity_values.csv") if study in ANALYSED else []
    return files


def application_files(wildcards):
    drawn = (*DOSE_FILES, *MATCH_FILES, "columns.json", "outcomes.csv", "dose_response.csv")
    return study_files(paper.study, *APPLICATION_FILES, *drawn)


def scored_study(wildcards):
    if not paper.study:
        return []
    status = download_status() if settings.downloads_of([paper.study]) else []
    return status + (
        study_files(paper.study, *APPLICATION_FILES) if is_buildable(paper.study) else []
    )


def reported_files(wildcards):
    files = download_status()
    for study in filter(is_buildable, settings.studies):
        files += study_files(study, "report.html", "summary.json")
    for name in settings.comparisons:
        if is_wanted(f"comparisons/{name}"):
            files += [f"results/comparisons/{name}.csv", *compared_files(name)]
    files += expand(
        "results/planning/{name}/planning{end}.csv", name=settings.planning, end=("", "_table")
    )
    if paper:
        names = ["simulations.csv", "cells.csv", *(f"{stem}.csv" for stem in SIMULATION_TABLES)]
        names += [f"{stem}.png" for stem in SIMULATION_FIGURES]
        if paper.study and is_buildable(paper.study):
            names += ["table_5.csv", "table_S13.csv", "figure_3.png"]
            files += study_files(paper.study, *APPLICATION_FILES)
        files += NULL_RATES + [f"{PAPER}/{name}" for name in names]
    return list(dict.fromkeys(files))
