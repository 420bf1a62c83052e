checkpoint download:
    """The only rule that touches the network. What follows depends on which files could be had."""
    input:
        order=order(
            DOWNLOAD,
            of=settings.remote_files(),
            settings=lambda files: {
                "files": {
                    name: {"url": file.address, "sha256": file.sha256}
                    for name, file in files.items()
                }
            },
        ),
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
        order=order(
            "studies/{study}/cohort",
            of=STUDIES,
            settings=lambda study: study.cohort_request().model_dump(exclude_defaults=True),
        ),
        data=data_files,
        downloaded=downloads_first,
    output:
        units=f"{STUDY}/units.csv",
        outcomes=f"{STUDY}/outcomes.csv",
        columns=f"{STUDY}/columns.json",
        flow=report(f"{STUDY}/flow.csv", category="Studies", subcategory="{study}"),
        excluded=f"{STUDY}/excluded.csv",
        notes=notes_of("cohort"),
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
