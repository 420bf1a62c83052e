rule optional_result:
    """Lets a target, or a host workflow's rule, name a file that a job writes only if it applies."""
    input:
        record=lambda wildcards: record(declarations.writers()[f"results/{wildcards.file}"]),
    output:
        file=update("results/{file}"),
    log:
        "results/logs/optional/{file}.log",
    wildcard_constraints:
        file=any_of(path.removeprefix("results/") for path in declarations.writers()),
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        "test -e {output.file:q} || "
        "(echo 'error: this file does not apply to these data.' > {log:q}; exit 1)"
