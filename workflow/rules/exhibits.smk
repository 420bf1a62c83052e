STUDY_TABLES = ("balance_table", "sensitivity_table", "intervals_table")
STUDY_FIGURES = ("balance", "sensitivity", "intervals", "dose_response")
ANALYSIS = ("balance.csv", "sensitivity.csv", "sensitivity_values.csv")
DETAILS = ("transform.json", "pairs.csv", "sensitivity_curve.csv", "intervals.csv", "dose_response.csv")
COMPARED = ("match.json", "pairs.csv", "balance.csv", "pair_distances.csv", "sensitivity_values.csv")

paper = settings.paper
NULL_RATES = [f"{PAPER}/null_rates.csv"] if paper and paper.null_exhibits else []
SIMULATION_TABLES = [f"table_{name}" for name in paper.tables] if paper else []
SIMULATION_TABLES += ["type_one_error", "dichotomized"] if NULL_RATES else []
SIMULATION_FIGURES = [name for name in ("figure_1", "figure_2") if getattr(paper, name, None)]


def exhibit_files(folder, stems, suffixes, **section):
    """The first format of each exhibit goes into Snakemake's own report too."""
    shown = [report(f"{folder}/{stem}{suffixes[0]}", **section) for stem in stems]
    return shown + [f"{folder}/{stem}{suffix}" for stem in stems for suffix in suffixes[1:]]


def compared_files(wildcards):
    return [path for study in settings.comparisons[wildcards.name] for path in study_files(study, *COMPARED)]


def application_files(wildcards):
    return study_files(paper.study, *ANALYSIS, "dose_response.png", "dose_response.pdf")


def scored_study(wildcards):
    if not paper.study:
        return []
    status = download_status() if project.downloads_of(paper.study) else []
    return status + (study_files(paper.study, *ANALYSIS) if is_buildable(paper.study) else [])


def reported_files(wildcards):
    files = download_status()
    for study in filter(is_buildable, settings.studies):
        files += study_files(study, "flow.csv", "unmatched.csv", *ANALYSIS, *DETAILS, *COMPARED)
        files += study_files(study, *(f"{stem}.csv" for stem in STUDY_TABLES))
        files += study_files(study, *(f"{stem}.png" for stem in STUDY_FIGURES))
    files += [f"results/comparisons/{name}.csv" for name in settings.comparisons if is_wanted(f"comparisons/{name}")]
    files += expand("results/planning/{name}/planning{end}.csv", name=settings.planning, end=("", "_table"))
    if paper:
        names = ["simulations.csv", "cells.csv", *(f"{stem}.csv" for stem in SIMULATION_TABLES)]
        names += [f"{stem}.png" for stem in SIMULATION_FIGURES]
        if paper.study and is_buildable(paper.study):
            names += ["table_5.csv", "table_S13.csv", "figure_3.png"]
        files += NULL_RATES + [f"{PAPER}/{name}" for name in names]
    return list(dict.fromkeys(files))


rule study_exhibits:
    """A study's tables and figures."""
    input:
        order=order("studies/{study}/study_exhibits"),
        results=study_files("{study}", *ANALYSIS, *DETAILS),
    output:
        tables=exhibit_files(STUDY, STUDY_TABLES, TABLE, category="Studies", subcategory="{study}"),
        figures=exhibit_files(STUDY, STUDY_FIGURES, FIGURE, category="Studies", subcategory="{study}"),
        record=record("studies/{study}/study_exhibits"),
    log:
        log_of("studies/{study}/study_exhibits"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        step="study_exhibits",
        reads=results_read,
    shell:
        STEP


rule comparison:
    """Several studies side by side."""
    input:
        order=order("comparisons/{name}"),
        results=compared_files,
    output:
        table=exhibit_files("results/comparisons", ["{name}"], TABLE, category="Comparisons"),
        record=record("comparisons/{name}"),
    log:
        log_of("comparisons/{name}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    params:
        step="comparison",
        reads=results_read,
    shell:
        STEP


rule plan_table:
    """The answers to a user's planning problem."""
    input:
        order=order("planning/{name}/plan_table"),
        answers="results/planning/{name}/planning.csv",
    output:
        table=exhibit_files("results/planning/{name}", ["planning_table"], TABLE, category="Planning"),
        record=record("planning/{name}/plan_table"),
    log:
        log_of("planning/{name}/plan_table"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    params:
        step="plan_table",
        reads=results_read,
    shell:
        STEP


rule simulation_tables:
    """Tables 2 to 4 and S1 to S12, and the two on Type I error."""
    input:
        order=order("paper/simulation_tables"),
        simulations=f"{PAPER}/simulations.csv",
        null_rates=NULL_RATES,
    output:
        tables=exhibit_files(PAPER, SIMULATION_TABLES, TABLE, category="Paper"),
        record=record("paper/simulation_tables"),
    log:
        log_of("paper/simulation_tables"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    params:
        step="simulation_tables",
        reads=results_read,
    shell:
        STEP


rule simulation_figures:
    """Figures 1 and 2."""
    input:
        order=order("paper/simulation_figures"),
        simulations=f"{PAPER}/simulations.csv",
    output:
        figures=exhibit_files(PAPER, SIMULATION_FIGURES, FIGURE, category="Paper"),
        record=record("paper/simulation_figures"),
    log:
        log_of("paper/simulation_figures"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        step="simulation_figures",
        reads=results_read,
    shell:
        STEP


rule application:
    """Tables 5 and S13, and Figure 3."""
    input:
        order=order("paper/application"),
        results=application_files,
    output:
        tables=exhibit_files(PAPER, ["table_5", "table_S13"], TABLE, category="Paper"),
        figure=exhibit_files(PAPER, ["figure_3"], FIGURE, category="Paper"),
        record=record("paper/application"),
    log:
        log_of("paper/application"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    params:
        step="application",
        reads=results_read,
    shell:
        STEP


rule cells:
    """The scorecard: the only rule that reads the printed values."""
    input:
        order=order("paper/cells"),
        published=ancient(BUNDLE / "data/published.csv"),
        simulations=f"{PAPER}/simulations.csv",
        study=scored_study,
    output:
        cells=report(f"{PAPER}/cells.csv", category="Paper"),
        record=record("paper/cells"),
    log:
        log_of("paper/cells"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    params:
        step="cells",
        reads=results_read,
    shell:
        STEP


rule tally:
    """Apart from the scorecard, so that a cell that differs fails the run but can be inspected."""
    input:
        order=order("paper/tally"),
        cells=f"{PAPER}/cells.csv",
    output:
        tally=f"{PAPER}/tally.json",
        record=record("paper/tally"),
    log:
        log_of("paper/tally"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    params:
        step="tally",
        reads=results_read,
    shell:
        STEP


rule html_report:
    """One page with everything."""
    input:
        order=order("report"),
        results=reported_files,
    output:
        page="results/report.html",
        record=record("report"),
    log:
        log_of("report"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        step="report",
        reads=results_read,
    shell:
        STEP
