rule transform:
    """Box-Cox, log or rank."""
    input:
        order=order(
            "studies/{study}/transform",
            of=STUDIES,
            settings=lambda study: study.transform.model_dump(),
        ),
        units=f"{STUDY}/units.csv",
    output:
        doses=study_files("{study}", *DOSE_FILES),
        notes=notes_of("transform"),
        record=record("studies/{study}/transform"),
    log:
        log_of("studies/{study}/transform"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        step="transform",
        reads=results_read,
    shell:
        STEP


rule match_batch:
    """Some exact strata of a large study. Its order and its record are those of the match."""
    input:
        order=str(order_path("studies/{study}/match")),
        units=f"{STUDY}/units.csv",
        doses=study_files("{study}", *DOSE_FILES),
    output:
        parts=temp(f"{BATCH_FOLDER}/{{study}}/{{batch}}.json"),
    log:
        log_of("studies/{study}/match_{batch}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=120,
    params:
        step="match_batch",
        reads=results_read,
    shell:
        STEP


rule match:
    """Optimal pairs or sets. The outcomes are not an input."""
    input:
        order=order("studies/{study}/match", of=STUDIES, settings=design_settings),
        units=f"{STUDY}/units.csv",
        doses=study_files("{study}", *DOSE_FILES),
        batches=lambda wildcards: batch_files(wildcards.study),
    output:
        match=study_files("{study}", *MATCH_FILES),
        notes=notes_of("match"),
        record=record("studies/{study}/match"),
    log:
        log_of("studies/{study}/match"),
    conda:
        ENVIRONMENT
    threads: match_threads
    resources:
        mem_mb=memory(2000),
        runtime=120,
    params:
        step="match",
        reads=results_read,
    shell:
        STEP


rule balance:
    """Means, standardized differences, variance ratios and distances."""
    input:
        order=order(
            "studies/{study}/balance",
            of=STUDIES,
            settings=lambda study: design_settings(study) | {"writes_pairs": not study.outcome},
            may_write=lambda study: [] if study.outcome else [f"{STUDY}/pairs.csv"],
        ),
        units=f"{STUDY}/units.csv",
        flow=f"{STUDY}/flow.csv",
        match=study_files("{study}", *DOSE_FILES, *MATCH_FILES),
    output:
        tables=table_files(BALANCE_COLUMNS, shown=["balance"]),
        distances=f"{STUDY}/pair_distances.csv",
        notes=notes_of("balance"),
        record=record("studies/{study}/balance"),
    log:
        log_of("studies/{study}/balance"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        step="balance",
        reads=results_read,
    shell:
        STEP


rule sensitivity:
    """The verdict, with its p-values, sensitivity values, intervals and effects."""
    input:
        order=order(
            "studies/{study}/sensitivity",
            of=ANALYSED,
            settings=lambda study: study.analysis_options().model_dump()
            | {"labels": study.labels},
            may_write=[f"{STUDY}/pairs.csv"],
        ),
        units=f"{STUDY}/units.csv",
        outcomes=f"{STUDY}/outcomes.csv",
        columns=f"{STUDY}/columns.json",
        flow=f"{STUDY}/flow.csv",
        match=study_files("{study}", *DOSE_FILES, *MATCH_FILES),
        balance=f"{STUDY}/balance.csv",
    output:
        tables=table_files(COLUMNS, shown=["verdict", "sensitivity", "sensitivity_values"]),
        notes=notes_of("sensitivity"),
        record=record("studies/{study}/sensitivity"),
    log:
        log_of("studies/{study}/sensitivity"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=120,
    params:
        step="sensitivity",
        reads=results_read,
    shell:
        STEP
