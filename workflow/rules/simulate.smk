rule simulate:
    """A share of the replicates or of the models. Its cells share draws, ranks and gamma."""
    input:
        order=order("simulations/{batch}", of=BATCHES),
    output:
        batch="results/simulations/{batch}.csv",
        record=record("simulations/{batch}"),
    log:
        log_of("simulations/{batch}"),
    priority: 2
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1500,
        runtime=30,
    params:
        step="simulate",
        reads=results_read,
    shell:
        STEP


rule collect:
    """Every simulated figure, with its Monte Carlo standard error."""
    input:
        order=order(
            "paper/collect",
            of=paper,
            settings=lambda paper: {"replicates": paper.replicates, "grids": paper_grids(paper)},
        ),
        batches=expand("results/simulations/{batch}.csv", batch=BATCHES),
    output:
        simulations=f"{PAPER}/simulations.csv",
        record=record("paper/collect"),
    log:
        log_of("paper/collect"),
    priority: 3
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    params:
        step="collect",
        reads=results_read,
    shell:
        STEP


rule null_rates:
    """Rejection rates with no effect and the worst confounding."""
    input:
        order=order(
            "paper/null_rates",
            of=NULL_RATES and paper,
            settings=lambda paper: paper.null_exhibits.model_dump() | {"seed": paper.seed},
        ),
    output:
        rates=f"{PAPER}/null_rates.csv",
        record=record("paper/null_rates"),
    log:
        log_of("paper/null_rates"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        step="null_rates",
        reads=results_read,
    shell:
        STEP


rule plan:
    """A user's own model."""
    input:
        order=order(
            "planning/{name}/plan",
            of=settings.planning,
            settings=lambda planning: planning.model_dump(),
        ),
    output:
        answers="results/planning/{name}/planning.csv",
        record=record("planning/{name}/plan"),
    log:
        log_of("planning/{name}/plan"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1500,
        runtime=120,
    params:
        step="plan",
        reads=results_read,
    shell:
        STEP
