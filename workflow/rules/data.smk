checkpoint download:
    """The only rule that touches the network. What follows depends on which files could be had."""
    input:
        order=order(DOWNLOAD),
    output:
        status=f"results/{DOWNLOAD}s.json",
        record=record(DOWNLOAD),
    log:
        log_of(DOWNLOAD),
    priority: 3
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=500,
        runtime=60,
    params:
        step="download",
        reads=results_read,
    shell:
        STEP


rule cohort:
    """Read, join, derive and filter."""
    input:
        order=order("studies/{study}/cohort"),
        data=data_files,
        downloaded=downloads_first,
    output:
        units=f"{STUDY}/units.csv",
        outcomes=f"{STUDY}/outcomes.csv",
        flow=report(f"{STUDY}/flow.csv", category="Studies", subcategory="{study}"),
        excluded=f"{STUDY}/excluded.csv",
        record=record("studies/{study}/cohort"),
    log:
        log_of("studies/{study}/cohort"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=4000,
        runtime=30,
    params:
        step="cohort",
        reads=results_read,
    shell:
        STEP
