from pathlib import Path
import shlex
import sys

from gammabar.build.orders import order_path
from gammabar.build.project import Project, origin_of
from gammabar.build.summary import summary
from gammabar.config.base import NAME_PATTERN
from gammabar.errors import InputError
from gammabar.files.places import BUNDLE, RESULTS
from gammabar.files.tables import read_json
from gammabar.provenance.records import record_path
from snakemake.exceptions import WorkflowError

shell.prefix(f"set -euo pipefail; PYTHON={shlex.quote(sys.executable)}; ")

STUDY = "results/studies/{study}"
PAPER = "results/paper"
ENVIRONMENT = str(BUNDLE / "envs/analysis.yaml")
TABLE = (".csv", ".md", ".tex")
FIGURE = (".png", ".pdf")
# Every rule runs one module of gammabar.steps. Its first input is its work order: the settings,
# rewritten whenever they, the data, the code or the results no longer agree with the job's record.
STEP = (
    '"$PYTHON" -m gammabar.steps.{params.step} {input.order:q} '
    "--inputs {params.reads:q} --outputs {output:q} 2> {log:q}"
)


def load_project():
    if Project.prepared:
        return Project.prepared
    given = workflow.config_settings
    try:
        loaded = Project(origin_of(config, given.config, given.configfiles))
        if workflow.is_main_process:
            loaded.prepare()
    except InputError as error:
        raise WorkflowError(str(error)) from None
    return loaded


project = load_project()
settings = project.config


wildcard_constraints:
    study=NAME_PATTERN,
    name=NAME_PATTERN,
    batch=r"[a-z]+_\d+",


def order(job):
    return str(order_path(job))


def record(job):
    return str(record_path(RESULTS, job))


def log_of(job):
    return f"results/logs/{job}.log"


def results_read(wildcards, input):
    """The inputs that a step records. Data files it records itself, with their addresses."""
    unlisted = {*input.get("data", []), *input.get("downloaded", [])}
    return [path for path in input if path not in unlisted]


def study_files(study, *names):
    return [f"results/studies/{study}/{name}" for name in names]


def download_status():
    """Asking for this makes Snakemake wait for the downloads before it plans further."""
    return [checkpoints.download.get().output.status] if "download" in project.jobs else []


def is_buildable(study):
    needs = project.downloads_of(study)
    status = read_json(Path(download_status()[0])) if needs else {}
    return all(status[name]["available"] for name in needs)


def is_wanted(job):
    section, _, rest = job.partition("/")
    if section == "studies":
        return is_buildable(rest.partition("/")[0])
    if section == "comparisons":
        return all(map(is_buildable, settings.comparisons[rest]))
    return job != "paper/application" or is_buildable(settings.paper.study)


def targets(wildcards):
    return [record(job) for job in project.jobs if is_wanted(job)]


def succeed():
    project.finish()
    if not Project.prepared:
        print(summary(project))


def fail():
    project.recover()
    if not Project.prepared:
        print(project.failure, file=sys.stderr)
