from gammabar.pipeline.workflow import WorkflowRun
from snakemake.utils import min_version

min_version("9.27")

# The config is loaded and checked here: the file given to `gammabar run` or to --configfile, or
# else config.yaml. A `configfile:` line would merge the paper's studies into every user's file.
this_run = WorkflowRun(config, workflow)
settings = this_run.settings


include: "workflow/rules/common.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/study.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/exhibits.smk"
include: "workflow/rules/optional.smk"


report: "workflow/report/workflow.rst"


rule all:
    input:
        records_of_certain_jobs(),
        records_of_all_jobs,


graph = declarations.graph(rules)
this_run.prepare(graph)


onstart:
    this_run.start()


onsuccess:
    this_run.succeed()


onerror:
    this_run.fail()
