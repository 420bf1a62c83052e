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
        doses=f"{STUDY}/doses.csv",
        formula=f"{STUDY}/transform.json",
        record=record("studies/{study}/transform"),
    log:
        log_of("studies/{study}/transform"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        step="transform",
        reads=results_read,
    shell:
        STEP


rule match:
    """Optimal pairs. The outcomes are not an input."""
    input:
        order=order("studies/{study}/match", of=STUDIES, settings=design_settings),
        units=f"{STUDY}/units.csv",
        doses=f"{STUDY}/doses.csv",
    output:
        matches=f"{STUDY}/matches.csv",
        unmatched=f"{STUDY}/unmatched.csv",
        proof=f"{STUDY}/match.json",
        record=record("studies/{study}/match"),
    log:
        log_of("studies/{study}/match"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=2000,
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
            settings=lambda study: {"limit": study.balance_limit},
        ),
        units=f"{STUDY}/units.csv",
        matches=f"{STUDY}/matches.csv",
    output:
        balance=report(f"{STUDY}/balance.csv", category="Studies", subcategory="{study}"),
        distances=f"{STUDY}/pair_distances.csv",
        record=record("studies/{study}/balance"),
    log:
        log_of("studies/{study}/balance"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        step="balance",
        reads=results_read,
    shell:
        STEP


rule sensitivity:
    """P-values, sensitivity values and intervals."""
    input:
        order=order(
            "studies/{study}/sensitivity",
            of=ANALYSED,
            settings=lambda study: study.model_dump(include=set(AnalysisOptions.model_fields)),
        ),
        units=f"{STUDY}/units.csv",
        outcomes=f"{STUDY}/outcomes.csv",
        doses=f"{STUDY}/doses.csv",
        matches=f"{STUDY}/matches.csv",
    output:
        pairs=f"{STUDY}/pairs.csv",
        p_values=report(f"{STUDY}/sensitivity.csv", category="Studies", subcategory="{study}"),
        sensitivity_values=report(
            f"{STUDY}/sensitivity_values.csv", category="Studies", subcategory="{study}"
        ),
        curve=f"{STUDY}/sensitivity_curve.csv",
        intervals=f"{STUDY}/intervals.csv",
        amplification=f"{STUDY}/amplification.csv",
        dose_response=f"{STUDY}/dose_response.csv",
        record=record("studies/{study}/sensitivity"),
    log:
        log_of("studies/{study}/sensitivity"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=2000,
        runtime=120,
    params:
        step="sensitivity",
        reads=results_read,
    shell:
        STEP
