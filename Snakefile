from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/study.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/exhibits.smk"


report: "workflow/report/workflow.rst"


rule all:
    default_target: True
    input:
        certain_targets(),
        downloaded_targets,


onstart:
    project.start()


onsuccess:
    succeed()


onerror:
    fail()
