SECTION = {"category": "Studies", "subcategory": "{study}"}
STUDY_TEXTS = study_files(
    "{study}", "report.html", "summary.json", "manuscript.docx", "methods.md", "methods.bib"
)
DESIGN_FIGURES = optional_files(["overlap", "distribution", "balance_terms", "dose_gaps"], FIGURE)


rule study_exhibits:
    """A study's tables, figures, manuscript and page."""
    input:
        order=order(
            "studies/{study}/study_exhibits",
            of=ANALYSED,
            settings=exhibit_settings,
            may_write=DESIGN_FIGURES
            + optional_files(["contour", "effect", "survival", "forest", "subgroups"], FIGURE)
            + optional_files(["estimates_table", "effects_table", "benchmarks_table"], TABLE),
        ),
        results=study_files("{study}", *DESIGN_FILES, *RESULT_FILES),
    output:
        tables=exhibit_files(
            STUDY,
            ["table_one", "balance_table", "sensitivity_table", "intervals_table"],
            TABLE,
            **SECTION,
        ),
        figures=exhibit_files(
            STUDY,
            ["flow", "balance", "sensitivity", "intervals", "dose_response"],
            FIGURE,
            **SECTION,
        ),
        texts=STUDY_TEXTS,
        record=record("studies/{study}/study_exhibits"),
    log:
        log_of("studies/{study}/study_exhibits"),
    wildcard_constraints:
        study=any_of(ANALYSED),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        step="study_exhibits",
        reads=results_read,
    shell:
        STEP


rule design_exhibits:
    """The same for a study with no outcome, which has a design only."""
    input:
        order=order(
            "studies/{study}/design_exhibits",
            of=DESIGNS,
            settings=exhibit_settings,
            may_write=DESIGN_FIGURES,
        ),
        results=study_files("{study}", *DESIGN_FILES),
    output:
        tables=exhibit_files(STUDY, ["table_one", "balance_table"], TABLE, **SECTION),
        figures=exhibit_files(STUDY, ["flow", "balance"], FIGURE, **SECTION),
        texts=STUDY_TEXTS,
        record=record("studies/{study}/design_exhibits"),
    log:
        log_of("studies/{study}/design_exhibits"),
    wildcard_constraints:
        study=any_of(DESIGNS),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=10,
    params:
        step="study_exhibits",
        reads=results_read,
    shell:
        STEP


rule comparison:
    """Several studies side by side."""
    input:
        order=order(
            "comparisons/{name}",
            of=settings.comparisons,
            settings=lambda names: {"studies": names},
            studies=lambda names: names,
        ),
        results=lambda wildcards: compared_files(wildcards.name),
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
        order=order("planning/{name}/plan_table", of=settings.planning, settings=planning_captions),
        answers="results/planning/{name}/planning.csv",
    output:
        table=exhibit_files(
            "results/planning/{name}", ["planning_table"], TABLE, category="Planning"
        ),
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
        order=order(
            "paper/simulation_tables",
            of=SIMULATION_TABLES and paper,
            settings=lambda paper: {"tables": list(paper.tables), **paper_captions(paper)},
        ),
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
        order=order(
            "paper/simulation_figures", of=SIMULATION_FIGURES and paper, settings=paper_captions
        ),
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
        order=order(
            "paper/application",
            of=paper and paper.study,
            settings=lambda name: {"study": name},
            studies=lambda name: [name],
        ),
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
        order=order(
            "paper/cells",
            of=paper,
            settings=lambda paper: {
                "study": paper.study,
                "replay": paper.replays_paper,
                "replicates": paper.replicates,
            },
        ),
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
        order=order("paper/tally", of=paper, settings=lambda paper: {"replay": paper.replays_paper}),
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
    """A row for each study, and the paper."""
    input:
        order=order("report", of=settings, settings=report_settings),
        results=reported_files,
    output:
        page="results/report.html",
        summary="results/summary.html",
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
